/* What one member can heap up in vaults and key records, and listing vaults in pages. */
#include "catalog/signers.h"
#include "catalog/sql.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/machine.h"

static STATUS create(session *s, const char *name, vault_change change) {
    SCOPED(vault) made = {0};
    return vault_create(s, name, &change, &made);
}

static signer_totals totals_of(const machine *m) {
    OWNED(db) conn = NULL;
    signer_totals totals;
    assert_ok(catalog_read(m->repo.catalog, &conn));
    assert_ok(signers_get(conn, m->s.self->slot, &totals));
    return totals;
}

static void run_script(const machine *m, const char *script) {
    OWNED(db) conn = NULL;
    assert_ok(catalog_write(m->repo.catalog, &conn));
    assert_ok(db_run_script(conn, script));
    assert_ok(db_commit(conn));
}

TEST(a_member_makes_a_limited_number_of_vaults_whatever_becomes_of_them) {
    OWNED(fixture) f = fixture_new(NULL);
    SCOPED(machine) bob = {0};
    assert_ok(machine_open(f->w, "bob", "bob", &bob));
    assert_ok(create(&bob.s, "deleted", (vault_change){0}));
    assert_ok(create(&bob.s, "given", (vault_change){0}));
    assert_int_equal(shell("reed -q -r repo -i bob.id vault delete deleted --yes && "
                           "reed -q -r repo -i bob.id rekey given --owner ann"),
                     0);
    assert_ok(session_refresh(&bob.s));
    assert_int_equal(totals_of(&bob).vaults, 2);
    assert_catalogs_agree(f->w, &bob);

    run_script(&bob, "UPDATE signers SET vaults = 999");
    assert_ok(create(&bob.s, "last", (vault_change){0}));
    assert_status(create(&bob.s, "more", (vault_change){0}), ERR_FULL);
    assert_message("limit of 1000 vaults");
    assert_ok(create(&f->w->admin, "more", (vault_change){.owner = "bob"}));
}

TEST(huge_policies_count_with_their_memory_and_hold_up_no_revocation) {
    OWNED(fixture) f = fixture_new(NULL);
    SCOPED(machine) bob = {0};
    assert_ok(machine_open(f->w, "bob", "bob", &bob));
    SCOPED(buf) writers = {0};
    for (size_t leaves = 0; leaves < POLICY_MAX_LEAVES; leaves += 2)
        buf_printf(&writers, "%s(ann and dept:lab)", leaves ? " or " : "");

    size_t made = 0;
    status result = OK;
    for (; result == OK; made += result == OK) {
        AUTO_FREE char *name = xprintf("heap%zu", made);
        result = create(&bob.s, name, (vault_change){.writers = buf_string(&writers)});
    }
    assert_status(result, ERR_FULL);
    assert_message("64 MiB");
    assert_in_range(made * POLICY_MAX_LEAVES * sizeof(policy_node), 1, 64 * MIB);

    assert_ok(fixture_revoke(f, "bob", NULL, true));
    assert_null(roster_find(f->w->admin.roster, "bob"));
    fixture_back_up(f, 2);
}

static status require_lab_rekeyed(void *context) {
    fixture *f = context;
    fixture_back_up(f, 2);
    return OK;
}

TEST(the_vaults_of_others_are_rekeyed_before_those_that_the_leaver_made) {
    OWNED(fixture) f = fixture_new("bob");
    SCOPED(session) bob = {0};
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    assert_ok(create(&bob, "aaa", (vault_change){0}));
    intercept(&f->w->admin, (interception){OP_PUT_RECORD, require_lab_rekeyed, f, .passes = 1});
    assert_ok(fixture_revoke(f, "bob", NULL, true));
    assert_int_equal(shell("test -f data/2"), 0);
}

static size_t count_in_pages(session *s, uint32_t limit, size_t *pages) {
    list_vault_page_request request = {.limit = limit};
    SCOPED(list_vault_page_reply) reply = {0};
    size_t count = 0;
    *pages = 0;
    do {
        SCOPED(buf) fields = {0};
        SCOPED(buf) bytes = {0};
        list_vault_page_request_encode(&request, &fields);
        assert_ok(service_call(s->storage, &(message){OP_LIST_VAULT_PAGE, buf_span(&fields)}, &bytes));
        assert_ok(list_vault_page_reply_decode(buf_span(&bytes), &reply));
        assert_in_range(reply.page.vaults.n, 1, limit);
        vec_each (listed, &reply.page.vaults) {
            assert_true(digest_compare(&listed->id, &request.after) > 0);
            request.after = listed->id;
        }
        count += reply.page.vaults.n;
        ++*pages;
    } while (reply.has_more);
    return count;
}

static status know_no_pages(void *context) {
    (void)context;
    return failure(ERR_USAGE, "this is a storage server, and it has no operation 34");
}

TEST(pages_hold_each_vault_that_the_caller_sees_once) {
    OWNED(fixture) f = fixture_new(NULL);
    for (int i = 0; i < 6; i++) {
        AUTO_FREE char *name = xprintf("vault%d", i);
        assert_ok(create(&f->ann, name, (vault_change){.readers = i < 4 ? "bob" : NULL}));
    }
    SCOPED(machine) bob = {0};
    assert_ok(machine_open(f->w, "bob", "bob", &bob));
    /* Rows without records are listed to nobody, and make the server read its table in several steps. */
    run_script(&bob, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000) "
                     "INSERT INTO vaults SELECT 1000000 + i, randomblob(32), x'78', 0, 0, 0, 0, 0 FROM n");
    size_t pages;
    assert_int_equal(count_in_pages(&bob.s, 2, &pages), 4);
    assert_int_equal(pages, 2);
    assert_int_equal(count_in_pages(&f->ann, 2, &pages), 7);
    assert_int_equal(pages, 4);

    SCOPED(list_vaults_reply) all = {0};
    intercept(&f->ann, (interception){OP_LIST_VAULT_PAGE, know_no_pages});
    assert_ok(ask_list_vaults(f->ann.storage, &(list_vaults_request){.name = span_text("")}, &all));
    assert_int_equal(all.vaults.n, 7);
}

TEST(a_server_cannot_keep_a_client_listing_the_same_page) {
    OWNED(fixture) f = fixture_new(NULL);
    listed_vault listed = {.id = f->v.id, .name = "lab"};
    SCOPED(buf) endless = {0};
    list_vault_page_reply page = {.has_more = true, .page = {.vaults = {.at = &listed, .n = 1}}};
    list_vault_page_reply_encode(&page, &endless);
    intercept(&f->ann, (interception){OP_LIST_VAULT_PAGE, .reply = &endless});
    SCOPED(list_vaults_reply) all = {0};
    assert_status(ask_list_vaults(f->ann.storage, &(list_vaults_request){.name = span_text("")}, &all),
                  ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(a_member_makes_a_limited_number_of_vaults_whatever_becomes_of_them),
          cmocka_unit_test(huge_policies_count_with_their_memory_and_hold_up_no_revocation),
          cmocka_unit_test(the_vaults_of_others_are_rekeyed_before_those_that_the_leaver_made),
          cmocka_unit_test(pages_hold_each_vault_that_the_caller_sees_once),
          cmocka_unit_test(a_server_cannot_keep_a_client_listing_the_same_page))
