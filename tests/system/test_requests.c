/* Requests that span several calls: pages, rekeys and changes of the roster, against a running server. */
#include "base/text.h"
#include "catalog/sql.h"
#include "server/repository.h"
#include "support/check.h"
#include "support/party.h"

static world *w;
static char *depot;

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "bo", "");
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_host(w, "web1", "farm");
    world_add_host(w, "web2", "farm");
    depot = world_add_service(w, "depot", MEMBER_SERVER);
    world_start_service(w, "depot", MEMBER_SERVER, "");
    return shell("for name in pages grown given; do reed -q -i ann.id vault create $name || exit; done");
}

static int tear_down(void **state) {
    (void)state;
    free(depot);
    world_free(w);
    return 0;
}

static void enter_snapshots(const char *vault_name, size_t count) {
    SCOPED(repository) repo = {0};
    assert_ok(repository_locate(w->repo, &repo));
    assert_ok(repository_open(&repo));
    OWNED(db) d = NULL;
    rng generator = {1};
    assert_ok(catalog_write(repo.catalog, &d));
    for (size_t i = 0; i < count; i++) {
        digest id;
        rng_fill(&generator, &id, sizeof id);
        sql(d, NULL, "INSERT INTO snapshots SELECT $1, $2, id, 0, 0, $2 FROM vaults WHERE name = $3",
            INT(1000000 + i), HASH(id), TEXT(vault_name));
    }
    assert_ok(db_commit(d));
}

TEST(pages_of_snapshots_hold_each_once_and_the_cursor_is_no_serial) {
    enum { SNAPSHOTS = 8200 };
    SCOPED(party) ann = party_join(w, depot, "ann", "pages");
    enter_snapshots("pages", SNAPSHOTS);
    size_t seen = 0, pages = 0;
    span previous = {0};
    digest last;
    for (uint64_t cursor = 0; cursor || !pages; pages++) {
        FIELDS_NUMBERS(&ann.c.fields, ann.head, cursor);
        assert_ok(wire_call(&ann.c, OP_LIST_SNAPSHOTS));
        reader in = reader_of(buf_span(&ann.c.reply));
        uint64_t asked = cursor;
        cursor = rd_var(&in, UINT64_MAX);
        for (size_t i = 0; in.n; i++, seen++) {
            span id = rd_blob(&in, sizeof last);
            assert_true(span_compare(previous, id) < 0);
            assert_true(i || !asked || id.p[0] == asked >> 48);
            previous = (span){memcpy(last.b, id.p, id.n), id.n};
        }
    }
    assert_int_equal(seen, SNAPSHOTS);
    assert_int_equal(pages, 2);
}

TEST(a_rekey_cannot_make_an_object_larger) {
    SCOPED(party) before = party_join(w, depot, "ann", "grown");
    digest id;
    assert_ok(party_put_object(&before, OBJECT_DIRECTORY, NULL, 1, &id));
    assert_int_equal(shell("reed -q -i ann.id rekey grown --lazy --new-chain"), 0);
    SCOPED(party) ann = party_join(w, depot, "ann", "grown");
    SCOPED(buf) bytes = {0};
    forge_object(&bytes, OBJECT_DIRECTORY, NULL, 2, 1);
    size_t honest = bytes.n;
    memset(buf_extend(&bytes, KIB), 0, KIB);
    fields_reseal(&ann.c.fields, ann.head, &id, buf_span(&bytes));
    assert_status(wire_call(&ann.c, OP_RESEAL), ERR_DAMAGED);
    fields_reseal(&ann.c.fields, ann.head, &id, (span){bytes.p, honest});
    assert_ok(wire_call(&ann.c, OP_RESEAL));
}

/* Publishes the record of an active rekey, and re-encrypts nothing. */
static void begin_handover(party *from, const char *to) {
    SCOPED(record) next = {.owner = roster_find(w->admin.roster, to)->id, .link_kind = LINK_SEALED};
    SCOPED(buf) blob = {0};
    key_state fresh;
    memcpy(next.name, from->head->name, sizeof next.name);
    assert_ok(vault_unlock(&from->v));
    regression_start(&fresh);
    regression_seal_previous(&fresh, &from->v.state, &next.link);
    assert_ok(record_issue(&next, from->head, w->admin.roster, roster_slot(w->admin.roster, from->slot),
                           &from->key, &fresh, &blob));
    fields_for_vault(&from->c.fields, from->head);
    buf_blob(&from->c.fields, buf_span(&next.bytes));
    buf_blob(&from->c.fields, buf_span(&blob));
    buf_u8(&from->c.fields, true);
    assert_ok(wire_call(&from->c, OP_PUT_RECORD));
}

TEST(an_owner_who_hands_a_vault_on_gets_only_the_old_ciphertext) {
    SCOPED(party) ann = party_join(w, depot, "ann", "given");
    digest old, new;
    assert_ok(party_put_object(&ann, OBJECT_DIRECTORY, NULL, 2, &old));
    begin_handover(&ann, "bo");
    SCOPED(party) bo = party_join(w, depot, "bo", "given");
    assert_ok(party_put_object(&bo, OBJECT_DIRECTORY, NULL, 3, &new));

    FIELDS_NUMBERS(&ann.c.fields, ann.head, 2, 0);
    assert_ok(wire_call(&ann.c, OP_OLD_OBJECTS));
    reader in = reader_of(buf_span(&ann.c.reply));
    size_t count;
    assert_int_equal(rd_var(&in, UINT64_MAX) >> 28, 1);
    assert_memory_equal(rd_digests(&in, 2, &count), &old, sizeof old);
    assert_int_equal(count, 1);
    FIELDS_NUMBERS(&ann.c.fields, ann.head, 3, 0);
    assert_status(wire_call(&ann.c, OP_OLD_OBJECTS), ERR_USAGE);
    fields_get_object(&ann.c.fields, ann.head, &new);
    assert_status(wire_call(&ann.c, OP_GET_OBJECTS), ERR_DENIED);
}

/* As if the admin had gathered the endorsements just before the member's last commit. */
static STATUS propose_without_endorsements(party *admin, uint32_t departing) {
    OWNED(team_roster) draft = NULL;
    sign_pair root;
    draft = roster_draft(w->admin.roster);
    draft->signer = admin->slot;
    draft->members.at[departing].removed = draft->number;
    authority_root(&w->custody.authority, draft->generation, &root);
    assert_ok(roster_sign(draft, &admin->key, &root, &root));
    admin->c.fields.n = 0;
    buf_blob(&admin->c.fields, buf_span(&draft->bytes));
    return wire_call(&admin->c, OP_PUT_ROSTER);
}

TEST(a_writer_cannot_outrun_its_revocation_by_committing) {
    SCOPED(party) captured = party_join(w, depot, "web1", "farm");
    SCOPED(party) bystander = party_join(w, depot, "web2", "farm");
    SCOPED(party) boss = party_join(w, depot, "boss", "farm");
    assert_ok(party_commit(&captured, 4));
    assert_status(propose_without_endorsements(&boss, captured.slot), ERR_STALE);
    assert_status(party_commit(&captured, 5), ERR_UNAVAILABLE);
    assert_message("changing the rights of web1");
    assert_ok(party_commit(&bystander, 6));
    world_add_user(w, "cy", "");
    assert_ok(party_commit(&captured, 5));
}

TEST(a_request_that_is_cut_short_or_runs_on_is_malformed) {
    SCOPED(party) ann = party_join(w, depot, "ann", "grown");
    ann.c.fields.n = 0;
    assert_status(wire_call(&ann.c, OP_STATS), ERR_USAGE);
    FIELDS_NUMBERS(&ann.c.fields, ann.head, 0);
    assert_status(wire_call(&ann.c, OP_STATS), ERR_USAGE);
    fields_for_vault(&ann.c.fields, ann.head);
    assert_status(wire_upload(&ann.c, OP_STATS, span_text("bulk")), ERR_USAGE);
    assert_status(wire_call(&ann.c, STORAGE_OP_END), ERR_USAGE);
    assert_ok(wire_call(&ann.c, OP_STATS));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rekey_cannot_make_an_object_larger),
        cmocka_unit_test(an_owner_who_hands_a_vault_on_gets_only_the_old_ciphertext),
        cmocka_unit_test(a_writer_cannot_outrun_its_revocation_by_committing),
        cmocka_unit_test(a_request_that_is_cut_short_or_runs_on_is_malformed),
        cmocka_unit_test(pages_of_snapshots_hold_each_once_and_the_cursor_is_no_serial)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
