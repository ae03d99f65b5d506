/* Who can vouch for what a revocation left out, and for what, with each party's real keys. The server would
 * not commit such snapshots, so the tests put them in its listing. */
#include "base/text.h"
#include "client/admin/acceptance.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/fixture.h"

/* A snapshot of the vault's newest epoch, in the name of `signer`, which claims that roster. */
static snapshot signed_snapshot(const fixture *f, const session *signer, const sign_pair *key,
                                uint32_t roster_number) {
    const record *head = vault_head(&f->v);
    snapshot root = {.repository = head->repository,
                     .vault = head->vault,
                     .record = head->hash,
                     .epoch = head->epoch,
                     .roster_number = roster_number,
                     .signer = signer->self->slot,
                     .time = {.seconds = 1000}};
    snapshot_sign(&root, key);
    return root;
}

/* As `by`, with the authority. */
static STATUS accept_as(fixture *f, const char *by, const snapshot *root, acceptance_report *out) {
    SCOPED(buf) bytes = {0};
    SCOPED(buf) reply = {0};
    snapshot_write(root, &bytes);
    list_snapshots_reply_encode(&(list_snapshots_reply){0}, &reply);
    blob_list_append(&reply, buf_span(&bytes));

    SCOPED(session) s = {0};
    INSIST(world_login(f->w, by, NULL, &s));
    intercept(&s, (interception){OP_LIST_SNAPSHOTS, .reply = &reply});
    SCOPED(roster_change) change = {.s = &s, .custody = &f->w->custody};
    SCOPED(strings) names = {0};
    strings_add(&names, hex_id(&root->id).s);
    return accept_unendorsed(&change, &names, (records_in_store){0}, out);
}

static bool is_endorsed(fixture *f, const snapshot *root) {
    INSIST(session_refresh(&f->w->admin));
    return roster_endorses(f->w->admin.roster, &root->id);
}

static void assert_refused(fixture *f, const snapshot *root, const char *reason) {
    SCOPED(acceptance_report) report = {0};
    assert_status(accept_as(f, "boss", root, &report), ERR_DAMAGED);
    assert_message(reason);
    assert_int_equal(report.accepted.n, 0);
    assert_false(is_endorsed(f, root));
}

TEST(only_what_its_signer_once_had_the_right_to_sign_is_accepted) {
    OWNED(fixture) f = fixture_new("bob");
    SCOPED(session) bob = {0};
    SCOPED(session) cy = {0};
    world_add_user(f->w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(f->w, "cy", "");
    assert_ok(fixture_rekey(f, &f->ann, (vault_change){.writers = "dept:lab", .lazy = true}));
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    assert_ok(world_login(f->w, "cy", NULL, &cy));
    uint32_t before = bob.roster->number;
    snapshot genuine = signed_snapshot(f, &bob, &bob.me.sign, before);
    snapshot wrong_key = signed_snapshot(f, &bob, &cy.me.sign, before);
    snapshot by_no_writer = signed_snapshot(f, &cy, &cy.me.sign, before);
    snapshot too_late = signed_snapshot(f, &bob, &bob.me.sign, before + 1);
    snapshot from_the_future = signed_snapshot(f, &bob, &bob.me.sign, before + 100);
    assert_ok(fixture_revoke(f, "bob", NULL, true));
    snapshot under_a_later_record = signed_snapshot(f, &bob, &bob.me.sign, before);

    assert_refused(f, &wrong_key, "its signature is wrong");
    assert_refused(f, &by_no_writer, "not one of the vault's writers");
    assert_refused(f, &too_late, "not one of the vault's writers");
    assert_refused(f, &from_the_future, "which does not exist");
    assert_refused(f, &under_a_later_record, "older than its key record");

    SCOPED(acceptance_report) report = {0};
    int64_t revoked_at = f->w->admin.roster->time;
    assert_ok(accept_as(f, "boss", &genuine, &report));
    assert_true(is_endorsed(f, &genuine));
    assert_int_equal(report.accepted.n, 1);
    assert_string_equal(report.accepted.at[0].signer, "bob");
    assert_int_equal(report.accepted.at[0].signed_at, genuine.time.seconds);
    assert_int_equal(report.accepted.at[0].right_lost_at, revoked_at);
}

static team_roster *roster_endorsing(const fixture *f, const snapshot *root, const session *signer,
                                     const sign_pair *root_key) {
    team_roster *draft = roster_draft(f->w->admin.roster);
    draft->signer = signer->self->slot;
    draft->root = root_key->public;
    vec_add(&draft->endorsed, root->id);
    INSIST(roster_sign(draft, &signer->me.sign, root_key, root_key));
    return draft;
}

static STATUS put_roster(session *s, const team_roster *next) {
    return ask_put_roster(s->storage, &(put_roster_request){.roster = buf_span(&next->bytes)});
}

/* What a member makes of that roster if the server passes it on. */
static STATUS offer_roster(const fixture *f, const team_roster *next) {
    SCOPED(buf) reply = {0};
    get_rosters_reply_encode(&(get_rosters_reply){.newest = next->number}, &reply);
    blob_list_append(&reply, buf_span(&next->bytes));
    SCOPED(session) s = {0};
    INSIST(world_login(f->w, "bob", NULL, &s));
    intercept(&s, (interception){OP_GET_ROSTERS, .reply = &reply});
    return session_refresh(&s);
}

TEST(it_takes_an_admin_and_the_authority_to_vouch) {
    OWNED(fixture) f = fixture_new("bob");
    session *admin = &f->w->admin;
    world_add_user(f->w, "op", OPERATOR_ATTRIBUTE);
    const char *const names[] = {"ann", "bob", "op"};
    session others[COUNT(names)] = {0};
    for (size_t i = 0; i < COUNT(names); i++)
        assert_ok(world_login(f->w, names[i], NULL, &others[i]));
    snapshot root = signed_snapshot(f, &f->ann, &f->ann.me.sign, admin->roster->number);
    assert_ok(fixture_revoke(f, "ann", NULL, true));
    SCOPED(sign_pair) root_key;
    authority_root(&f->w->custody.authority, 1, &root_key);

    SCOPED(acceptance_report) report = {0};
    assert_status(accept_as(f, "bob", &root, &report), ERR_DENIED);
    assert_status(accept_as(f, "op", &root, &report), ERR_DENIED);

    /* The revoked signer, a reader and an operator skip the client's checks, and even have the root key. */
    for (size_t i = 0; i < COUNT(names); i++) {
        OWNED(team_roster) next = roster_endorsing(f, &root, &others[i], &root_key);
        assert_status(put_roster(&others[i], next), ERR_DENIED);
        assert_status(put_roster(admin, next), ERR_DAMAGED);
        assert_status(offer_roster(f, next), ERR_DAMAGED);
        assert_message("not signed by an admin");
        session_free(&others[i]);
    }
    OWNED(team_roster) without_authority = roster_endorsing(f, &root, admin, &admin->me.sign);
    assert_status(put_roster(admin, without_authority), ERR_DAMAGED);
    assert_message("not signed by the authority");
    assert_false(is_endorsed(f, &root));

    OWNED(team_roster) genuine = roster_endorsing(f, &root, admin, &root_key);
    assert_ok(put_roster(admin, genuine));
    assert_true(is_endorsed(f, &root));
}

RUN_TESTS(cmocka_unit_test(only_what_its_signer_once_had_the_right_to_sign_is_accepted),
          cmocka_unit_test(it_takes_an_admin_and_the_authority_to_vouch))
