/* What is deleted and kept, and holds, against those who would get round them with real keys. */
#include "base/clock.h"
#include "catalog/sql.h"
#include "client/read/kept.h"
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "client/vault_deletion.h"
#include "support/check.h"
#include "support/checkpoint.h"
#include "support/depot.h"
#include "support/fixture.h"
#include "support/keeping.h"
#include "support/requests.h"
#include "support/second_reader.h"
#include "support/stolen_keys.h"

static depot *keeper;

/* See depot_site. The server keeps what is deleted for 30 days. */
static int set_up(void **state) {
    int result = site_set_up(state);
    move_clock(0);
    keeper = depot_start("one");
    server_keep_deleted(keeper->server, DAYS(30));
    return result;
}

static int tear_down(void **state) {
    depot_kill(keeper);
    return site_tear_down(state);
}

static id_list only(const digest *id) {
    return (id_list){.at = id, .n = 1};
}

static int64_t forget(visitor *by, const digest *id) {
    expiry_reply reply;
    assert_ok(ask_forget(&by->base, &(forget_request){.vault = by->lab.id, .snapshots = only(id)}, &reply));
    return reply.until;
}

static STATUS undelete(visitor *by, const digest *id) {
    return ask_undelete(&by->base, &(undelete_request){.vault = by->lab.id, .snapshots = only(id)});
}

static STATUS hold(visitor *by, const digest *id, const char *reason) {
    hold_request request = {.vault = by->lab.id, .snapshots = only(id), .reason = span_text(reason)};
    return ask_hold(&by->base, &request);
}

static STATUS release(visitor *by, const digest *id) {
    return ask_hold(&by->base, &(hold_request){.vault = by->lab.id, .releases = true, .snapshots = only(id)});
}

static void delete_lab(visitor *by) {
    SCOPED(vault) lab = {0};
    int64_t kept_until;
    assert_ok(vault_open(&by->s, "lab", &lab));
    assert_ok(vault_delete(&lab, &kept_until));
    assert_true(kept_until > 0);
}

/* It skips the question whether the vault is to be kept, as release 1.0 does. */
static STATUS end_lab(visitor *by) {
    SCOPED(vault) lab = {0};
    assert_ok(vault_open_even_if_deleted(&by->s, "lab", &lab));
    return vault_publish_final_record(&lab);
}

static size_t count_kept(visitor *by) {
    SCOPED(list_kept_reply) reply = {0};
    assert_ok(
        ask_list_kept(&by->base, &(list_kept_request){.vault = by->lab.id, .with_deleted = true}, &reply));
    return reply.snapshots.n;
}

static void prune_on_day(visitor *by, int64_t day) {
    prune_reply pruned;
    move_clock(DAYS(day));
    assert_ok(prune_run(&by->s, 0, &pruned));
}

TEST(no_request_brings_an_expiry_forward) {
    OWNED(visitor) boss = visit(keeper, "boss");
    int64_t until = forget(boss, &site.first_id);
    assert_true(until >= clock_unix() + DAYS(29));
    server_keep_deleted(keeper->server, 1);
    assert_int_equal(forget(boss, &site.first_id), until);
    assert_ok(undelete(boss, &site.first_id));
    assert_int_equal(forget(boss, &site.first_id), until);
    assert_ok(hold(boss, &site.first_id, ""));
    assert_ok(release(boss, &site.first_id));

    server_keep_deleted(keeper->server, 0);
    assert_status(end_lab(boss), ERR_DENIED);
    delete_lab(boss);
    assert_status(end_lab(boss), ERR_DENIED);
    prune_on_day(boss, 29);
    assert_int_equal(count_kept(boss), 2);
    /* What was deleted with the vault has the vault's time too. */
    assert_ok(ask_undelete_vault(&boss->base, &(undelete_vault_request){.vault = boss->lab.id}));
    assert_int_equal(forget(boss, &site.second_id), until);
    prune_on_day(boss, 31);
    assert_int_equal(count_kept(boss), 0);
    assert_ok(end_lab(boss));
}

TEST(a_hold_binds_the_server_and_an_admin_s_binds_the_owner) {
    OWNED(visitor) ann = visit(keeper, "ann");
    OWNED(visitor) boss = visit(keeper, "boss");
    server_keep_deleted(keeper->server, 0);
    assert_ok(hold(boss, &site.first_id, "legal"));
    assert_ok(hold(ann, &site.first_id, "mine"));
    assert_status(hold(ann, &site.first_id, "\x1b[2J"), ERR_USAGE);
    assert_status(release(ann, &site.first_id), ERR_DENIED);
    forget_request request = {.vault = ann->lab.id, .snapshots = only(&site.first_id)};
    assert_status(ask_forget(&ann->base, &request, &(expiry_reply){0}), ERR_DENIED);
    assert_status(end_lab(ann), ERR_DENIED);

    /* An owner cannot reach a snapshot through a vault of their own. */
    OWNED(visitor) bo = visit(keeper, "bo");
    SCOPED(vault) own = {0};
    assert_ok(vault_open(&bo->s, "bo", &own));
    hold_request foreign = {.vault = own.id, .snapshots = only(&site.second_id)};
    assert_status(ask_hold(&bo->base, &foreign), ERR_NOT_FOUND);
    assert_ok(hold(ann, &site.second_id, ""));
    foreign.releases = true;
    assert_status(ask_hold(&bo->base, &foreign), ERR_NOT_FOUND);
    assert_int_equal(count_kept(ann), 2);
}

TEST(an_admin_s_hold_outlasts_their_role) {
    assert_int_equal(shell("reed -q user grant ann role:admin"), 0);
    OWNED(visitor) ann = visit(keeper, "ann");
    assert_ok(hold(ann, &site.first_id, "as an admin"));
    assert_int_equal(shell("reed -q user revoke ann --attr role:admin"), 0);
    assert_ok(hold(ann, &site.first_id, "as the owner"));
    assert_status(release(ann, &site.first_id), ERR_DENIED);
}

TEST(a_reader_learns_of_holds_and_of_nothing_that_is_deleted) {
    OWNED(visitor) ann = visit(keeper, "ann");
    OWNED(visitor) cy = visit(keeper, "cy");
    forget(ann, &site.first_id);
    assert_ok(hold(ann, &site.first_id, ""));
    assert_ok(hold(ann, &site.second_id, ""));
    assert_int_equal(count_kept(cy), 1);
    AUTO_FREE kept_totals_list totals = {0};
    assert_ok(kept_totals_fetch(&cy->s, true, &totals));
    assert_int_equal(totals.n, 0);

    assert_ok(release(ann, &site.second_id));
    assert_ok(release(ann, &site.first_id));
    delete_lab(ann);
    SCOPED(list_vaults_reply) found = {0};
    assert_ok(ask_list_vaults(&cy->base, &(list_vaults_request){.name = span_text("")}, &found));
    assert_int_equal(found.vaults.n, 0);
    assert_ok(ask_list_vaults(&cy->base, &(list_vaults_request){.name = span_text("lab")}, &found));
    assert_true(found.vaults.at[0].deletion.is_deleted && found.vaults.at[0].deletion.until == 0);
    SCOPED(buf) fields = {0};
    fields_for_vault(&fields, vault_head(&cy->lab));
    static const opcode reads[] = {OP_GET_STATE, OP_GET_OBJECTS, OP_GET_PACKAGES, OP_LIST_SNAPSHOTS,
                                   OP_LIST_KEPT};
    for (size_t i = 0; i < COUNT(reads); i++)
        assert_status(service_call(&cy->base, &(message){reads[i], buf_span(&fields)}, NULL), ERR_NOT_FOUND);
    static const opcode writes[] = {OP_PUT_PACKAGES, OP_PUT_OBJECTS, OP_COMMIT, OP_FORGET,
                                    OP_RETIRE_PACKAGES};
    for (size_t i = 0; i < COUNT(writes); i++)
        assert_status(service_call(&ann->base, &(message){writes[i], buf_span(&fields)}, NULL),
                      ERR_NOT_FOUND);
}

TEST(a_revoked_laptop_opens_nothing_of_the_vault_that_it_deleted) {
    OWNED(visitor) ann = visit(keeper, "ann");
    SCOPED(stolen_keys) stolen = {0};
    stolen_keys_take(&stolen, "ann");
    assert_true(stolen_keys_count_opened(&stolen, 1) > 0);
    forget(ann, &site.first_id);
    forget(ann, &site.second_id);
    delete_lab(ann);

    assert_int_equal(shell("reed -q user revoke ann"), 0);
    stolen_keys_gather(&stolen);
    assert_int_equal(stolen_keys_count_opened(&stolen, 1), 0);
    assert_int_equal(shell("reed -q undelete --vault lab --all && reed -q --vault lab backup data"), 0);
    SCOPED(session) boss = {0};
    SCOPED(vault) lab = {0};
    assert_ok(world_login(site.w, "boss", NULL, &boss));
    assert_ok(vault_open(&boss, "lab", &lab));
    assert_ok(restore_path(&boss, "lab", &site.second_id, "data", "out"));
    assert_int_equal(shell("diff -r data out"), 0);
    stolen_keys_gather(&stolen);
    assert_false(stolen_keys_have_newest(&stolen, &lab));
    assert_int_equal(stolen_keys_count_opened(&stolen, 1), 0);
}

static STATUS publish_without_endorsements(void) {
    OWNED(team_roster) draft = roster_draft(site.w->admin.roster);
    SCOPED(sign_pair) root;
    draft->signer = site.w->admin.self->slot;
    size_t kept = 0;
    vec_each (hash, &draft->endorsed)
        if (!digest_equal(hash, &site.first_id))
            draft->endorsed.at[kept++] = *hash;
    draft->endorsed.n = kept;
    authority_root(&site.w->custody.authority, draft->generation, &root);
    TRY(roster_sign(draft, &site.w->admin.me.sign, &root, &root));
    return ask_put_roster(site.w->admin.storage, &(put_roster_request){.roster = buf_span(&draft->bytes)});
}

TEST(a_later_roster_cannot_drop_the_endorsement_of_a_deleted_snapshot) {
    OWNED(visitor) ann = visit(keeper, "ann");
    forget(ann, &site.first_id);
    assert_int_equal(shell("reed -q user revoke ann"), 0);
    assert_ok(session_refresh(&site.w->admin));
    assert_status(publish_without_endorsements(), ERR_STALE);
    move_clock(DAYS(31));
    assert_ok(publish_without_endorsements());
}

static bool ends_on_server_s_word(const listed_vault *listed) {
    SCOPED(session) boss = {0};
    SCOPED(buf) reply = {0};
    listed_vault copy = *listed;
    find_vaults_reply_encode(&(list_vaults_reply){.vaults = {.at = &copy, .n = 1}}, &reply);
    assert_ok(world_login(site.w, "boss", NULL, &boss));
    intercept(&boss, (interception){OP_FIND_VAULTS, .reply = &reply});
    bool has_ended;
    assert_ok(vault_end_if_expired(&boss, "lab", &has_ended));
    return has_ended;
}

TEST(a_server_cannot_have_a_client_sign_a_deletion_that_nobody_asked_for) {
    OWNED(visitor) ann = visit(keeper, "ann");
    OWNED(visitor) cy = visit(keeper, "cy");
    listed_vault listed = {
        .id = ann->lab.id,
        .name = "lab",
        .deletion = {.is_deleted = true, .has_expired = true, .member = ann->s.self->slot}};
    assert_false(ends_on_server_s_word(&listed));
    listed.deletion.member = cy->s.self->slot;
    listed.deletion.signature = vault_deletion_sign(&cy->s.me.sign, &listed.id);
    assert_false(ends_on_server_s_word(&listed));
    delete_vault_request request = {.vault = listed.id, .signature = listed.deletion.signature};
    assert_status(ask_delete_vault(&ann->base, &request, &(expiry_reply){0}), ERR_DENIED);

    listed.deletion.member = ann->s.self->slot;
    listed.deletion.signature = vault_deletion_sign(&ann->s.me.sign, &listed.id);
    assert_true(ends_on_server_s_word(&listed));
}

TEST(a_server_cannot_keep_a_client_listing_the_same_page) {
    SCOPED(buf) endless = {0};
    SCOPED(session) ann = {0};
    SCOPED(vault) lab = {0};
    SCOPED(kept_listing) kept = {0};
    list_kept_reply_encode(&(list_kept_reply){.next = site.first_id}, &endless);
    assert_ok(world_login(site.w, "ann", NULL, &ann));
    assert_ok(vault_open(&ann, "lab", &lab));
    intercept(&ann, (interception){OP_LIST_KEPT, .reply = &endless});
    assert_status(kept_listing_fetch(&lab, (list_kept_request){.with_deleted = true}, &kept), ERR_DAMAGED);
}

TEST(long_lists_come_in_pages) {
    OWNED(visitor) ann = visit(keeper, "ann");
    OWNED(db) conn = NULL;
    assert_ok(catalog_write(keeper->repo.catalog, &conn));
    assert_ok(db_run_script(conn,
                            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9000) "
                            "INSERT INTO snapshots SELECT 1000000 + i, randomblob(32), (SELECT max(vault) "
                            "FROM snapshots), 0, 0, x'78' FROM n;"
                            "INSERT INTO deletions SELECT hash, 1, 0, 0, id % 2 * 9999999999, x'' FROM "
                            "snapshots WHERE id > 1000000"));
    assert_ok(db_commit(conn));
    db_return(TAKE(conn));

    SCOPED(history) live = {0};
    assert_ok(history_load(&ann->s, "lab", may_read, &live));
    assert_true(live.items.n == 2 && live.damaged == 0);
    SCOPED(kept_listing) kept = {0};
    assert_ok(kept_listing_fetch(&live.vaults.at[0], (list_kept_request){.with_deleted = true}, &kept));
    assert_true(kept.notes.n == 9000 && kept.root_count == 9000);
    AUTO_FREE kept_totals_list totals = {0};
    assert_ok(kept_totals_fetch(&ann->s, false, &totals));
    assert_true(totals.n == 1 && totals.at[0].deleted == 4500 && totals.at[0].expired == 4500);
}

static const page_state *read_as_the_page_says(void) {
    assert_ok(make_checkpoint("repo"));
    const page_state *s = page_read_journal();
    assert_true(s->checkpoints > 0);
    return s;
}

/* The second reader expects the entries' times to be within a day of its own. */
TEST(marks_and_holds_have_the_effect_that_the_page_says) {
    server_keep_deleted(keeper->server, 3600);
    OWNED(visitor) ann = visit(keeper, "ann");
    forget(ann, &site.first_id);
    forget(ann, &site.second_id);
    assert_ok(undelete(ann, &site.second_id));
    delete_lab(ann);
    assert_ok(hold(ann, &site.second_id, "why"));
    const page_state *s = read_as_the_page_says();
    assert_int_equal(s->tables[DELETIONS].count, 3);
    assert_same(s->tables[HOLDS].rows[0].b[HOLD_REASON], ASCII("why"));
    octets id = {ann->lab.id.b, sizeof ann->lab.id};
    const page_row *of_vault = row_of(&s->tables[DELETIONS], BY_BYTES(id));
    page_login me = page_login_with_identity("cy.id", NULL);
    check_signature(me.roster.slots[of_vault->n[DELETION_SLOT]].sign_key, "reed vault deletion", id,
                    of_vault->b[DELETION_ANNEX]);

    assert_ok(release(ann, &site.second_id));
    move_clock(7200);
    assert_ok(end_lab(ann));
    s = read_as_the_page_says();
    assert_true(s->tables[DELETIONS].count == 0 && s->tables[HOLDS].count == 0 &&
                s->tables[SNAPSHOTS].count == 0);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
RUN_TESTS(CASE(no_request_brings_an_expiry_forward),
          CASE(a_hold_binds_the_server_and_an_admin_s_binds_the_owner),
          CASE(an_admin_s_hold_outlasts_their_role),
          CASE(a_reader_learns_of_holds_and_of_nothing_that_is_deleted),
          CASE(a_revoked_laptop_opens_nothing_of_the_vault_that_it_deleted),
          CASE(a_later_roster_cannot_drop_the_endorsement_of_a_deleted_snapshot),
          CASE(a_server_cannot_have_a_client_sign_a_deletion_that_nobody_asked_for),
          CASE(a_server_cannot_keep_a_client_listing_the_same_page), CASE(long_lists_come_in_pages),
          CASE(marks_and_holds_have_the_effect_that_the_page_says))
