/* Which promotions a client and a key manager follow. Each is signed with real keys, and handed to them as a
 * hostile server would. */
#include "access/roster_archive.h"
#include "base/stored_versions.h"
#include "client/lost_record.h"
#include "client/roster_pins.h"
#include "keyd/keyd.h"
#include "protocol/messages.h"
#include "support/check.h"
#include "support/team.h"
#include "support/world.h"

/* The rosters that a server shows, from the first. */
typedef struct {
    service base;
    VEC(team_roster *) rosters;
} line;

static void line_free(line *l) {
    vec_each (r, &l->rosters)
        roster_drop(*r);
    free(l->rosters.at);
}

static team_roster *head_of(const line *l) {
    return l->rosters.at[l->rosters.n - 1];
}

static status show_rosters(service *s, const message *request, buf *reply) {
    const line *l = (line *)s;
    get_rosters_request asked;
    TRY(get_rosters_request_decode(request, &asked));
    get_rosters_reply_encode(&(get_rosters_reply){.newest = head_of(l)->number}, reply);
    vec_each (r, &l->rosters) {
        SCOPED(buf) stack = {0};
        roster_write_stack(*r, &stack);
        if ((*r)->number >= asked.first)
            blob_list_append(reply, buf_span((*r)->number == asked.first ? &stack : &(*r)->bytes));
    }
    return OK;
}

static line line_until(const line *whole, uint32_t last) {
    line part = {.base.call = show_rosters};
    for (uint32_t i = 0; i < last; i++)
        vec_add(&part.rosters, roster_keep(whole->rosters.at[i]));
    return part;
}

/* Roster 2 is in format 2, registers the key manager, and is the copy's. In roster 3, of the lost line, the
 * admin dave is revoked. A client and the key manager have followed that. */
enum { COPIED = 2, MANAGER = FIRST_ENROLLEE };
typedef struct {
    char *directory;
    team t;
    line lost;
    last_seen_files files;
    keyd *manager;
} scene;

static void scene_free(scene *s) {
    keyd_close(s->manager);
    last_seen_files_free(&s->files);
    line_free(&s->lost);
    team_free(&s->t);
    shell("rm -rf '%s'", s->directory);
    free(s->directory);
    free(s);
}
DEFINE_OWNED(scene, scene_free)

static void publish(scene *s, team_roster *draft) {
    team_publish(&s->t, draft);
    vec_add(&s->lost.rosters, roster_keep(s->t.roster));
}

static STATUS client_follows_from(scene *s, line *shown, trust_anchor anchor) {
    OWNED(team_roster) newest = NULL;
    return follow_pinned_rosters(&shown->base, &anchor, &s->files, &newest);
}

static STATUS client_follows(scene *s, line *shown) {
    return client_follows_from(s, shown, anchor_at(s->lost.rosters.at[0]));
}

static STATUS call_manager(scene *s, uint32_t as, opcode op, const buf *fields, buf *reply) {
    return keyd_handle(s->manager, &(caller){.key = s->t.ids[as].sign.public},
                       &(message){.op = op, .fields = buf_span(fields)}, reply);
}

static bool manager_follows(scene *s, const line *shown, opcode op, uint32_t first) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    if (op == OP_OFFER_PROMOTION)
        offer_promotion_request_encode(&(offer_promotion_request){.first = first}, &fields);
    roster_write_stack(shown->rosters.at[first - 1], &fields);
    for (size_t i = first; i < shown->rosters.n; i++)
        buf_add(&fields, buf_span(&shown->rosters.at[i]->bytes));
    BEST_EFFORT(call_manager(s, CAROL, op, &fields, &reply));
    OWNED(team_roster) at = keyd_roster(s->manager);
    return digest_equal(&at->hash, &head_of(shown)->hash);
}

static void both_follow_lost_line(scene *s) {
    assert_ok(client_follows(s, &s->lost));
    assert_true(manager_follows(s, &s->lost, OP_OFFER_ROSTER, COPIED));
}

static void start_manager(scene *s) {
    AUTO_FREE char *state = xprintf("%s/manager", s->directory);
    if (s->manager)
        keyd_close(s->manager);
    assert_ok(keyd_open(&s->t.ids[MANAGER], state, (rate_limit){0}, &s->manager));
}

static scene *scene_new(void) {
    const char *temporary = getenv("TMPDIR");
    scene *s = xcalloc(1, sizeof *s);
    s->directory = xprintf("%s/reed-promotion-XXXXXX", temporary ? temporary : "/tmp");
    assert_non_null(mkdtemp(s->directory));
    s->files.directory = xprintf("%s/client", s->directory);
    s->t = team_founded();
    s->lost.base.call = show_rosters;
    vec_add(&s->lost.rosters, roster_keep(s->t.roster));

    team_roster *draft = team_draft(&s->t);
    draft->version = FORMAT_2;
    team_enrol(&s->t, draft, "keys", MEMBER_KEYD, "");
    /* So many that the later rosters are layers. */
    while (draft->members.n < LARGE_TEAM)
        team_enrol_keyless(draft);
    INSIST(authority_store_secrets(&s->t.authority, draft, &s->t.secrets));
    publish(s, draft);
    s->t.ids[MANAGER].anchor = anchor_at(s->t.roster);
    start_manager(s);

    draft = team_draft(&s->t);
    team_retire(draft, DAVE);
    publish(s, draft);
    both_follow_lost_line(s);
    return s;
}

/* It supersedes all that the lost line has after the copy. */
static team_roster *draft_promotion(const scene *s, const line *copy, uint32_t signer) {
    team_roster *draft = roster_draft(head_of(copy));
    draft->signer = signer;
    vec_add(&draft->promotions, draft->number);
    for (size_t i = COPIED; i < s->lost.rosters.n; i++)
        vec_add(&draft->superseded, s->lost.rosters.at[i]->hash);
    return draft;
}

static void add_signed(const scene *s, line *l, team_roster *draft, uint32_t keys_of) {
    sign_pair root;
    authority_root(&s->t.authority, draft->generation, &root);
    INSIST(roster_sign(draft, &s->t.ids[keys_of].sign, &root, &root));
    vec_add(&l->rosters, draft);
}

static line promoted_by(const scene *s, uint32_t signer) {
    line promoted = line_until(&s->lost, COPIED);
    add_signed(s, &promoted, draft_promotion(s, &promoted, signer), signer);
    return promoted;
}

static void assert_both_refuse(scene *s, line *shown) {
    assert_status(client_follows(s, shown), ERR_DAMAGED);
    for (uint32_t first = COPIED; first <= shown->rosters.n; first++) {
        assert_false(manager_follows(s, shown, OP_OFFER_PROMOTION, first));
        assert_false(manager_follows(s, shown, OP_OFFER_ROSTER, first));
    }
}

static void assert_both_follow(scene *s, line *shown) {
    assert_ok(client_follows(s, shown));
    assert_true(manager_follows(s, shown, OP_OFFER_PROMOTION, COPIED + 1));
}

TEST(a_promotion_is_followed_and_the_lost_line_is_then_refused) {
    OWNED(scene) s = scene_new();
    SCOPED(line) copy = line_until(&s->lost, COPIED);
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    assert_both_refuse(s, &copy);
    assert_both_follow(s, &promoted);

    assert_both_refuse(s, &s->lost);
    publish(s, team_draft(&s->t));
    publish(s, team_draft(&s->t));
    assert_both_refuse(s, &s->lost);
    start_manager(s);
    assert_both_refuse(s, &s->lost);
}

TEST(a_promotion_that_is_replayed_or_older_is_refused) {
    OWNED(scene) s = scene_new();
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    SCOPED(line) rival = line_until(&s->lost, COPIED);
    team_roster *draft = draft_promotion(s, &rival, ADMIN);
    team_retire(draft, CAROL);
    add_signed(s, &rival, draft, ADMIN);
    draft = roster_draft(head_of(&promoted));
    team_retire(draft, BOB);
    add_signed(s, &promoted, draft, ADMIN);
    assert_both_follow(s, &promoted);

    SCOPED(line) with_bob_back = line_until(&promoted, COPIED + 1);
    assert_both_refuse(s, &with_bob_back);
    assert_both_refuse(s, &rival);
}

TEST(a_promotion_that_lacks_a_roster_which_was_seen_is_refused) {
    OWNED(scene) s = scene_new();
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    team_roster *draft = team_draft(&s->t);
    team_retire(draft, BOB);
    publish(s, draft);
    both_follow_lost_line(s);
    assert_both_refuse(s, &promoted);
    assert_status(client_follows(s, &promoted), ERR_DAMAGED);
    assert_message("recover --promote --seen");

    add_signed(s, &promoted, draft_promotion(s, &promoted, ADMIN), ADMIN);
    assert_both_follow(s, &promoted);
}

TEST(an_admin_who_was_revoked_and_kept_the_authority_cannot_promote) {
    OWNED(scene) s = scene_new();
    SCOPED(line) by_dave = promoted_by(s, DAVE);
    assert_both_refuse(s, &by_dave);

    SCOPED(line) in_the_name_of_another = line_until(&s->lost, COPIED);
    add_signed(s, &in_the_name_of_another, draft_promotion(s, &in_the_name_of_another, ADMIN), DAVE);
    assert_both_refuse(s, &in_the_name_of_another);

    SCOPED(line) by_a_new_admin = line_until(&s->lost, COPIED);
    team_roster *draft = roster_draft(head_of(&by_a_new_admin));
    draft->signer = DAVE;
    strings_add(&draft->members.at[BOB].attributes, ADMIN_ATTRIBUTE);
    add_signed(s, &by_a_new_admin, draft, DAVE);
    add_signed(s, &by_a_new_admin, draft_promotion(s, &by_a_new_admin, BOB), BOB);
    assert_both_refuse(s, &by_a_new_admin);
}

TEST(an_admin_without_the_authority_cannot_promote) {
    OWNED(scene) s = scene_new();
    SCOPED(line) forged = line_until(&s->lost, COPIED);
    team_roster *draft = draft_promotion(s, &forged, ADMIN);
    const sign_pair *own = &s->t.ids[ADMIN].sign;
    draft->root = own->public;
    draft->generation++;
    INSIST(roster_sign(draft, own, own, own));
    vec_add(&forged.rosters, draft);
    assert_both_refuse(s, &forged);
}

TEST(an_authority_from_before_a_rotation_cannot_promote) {
    OWNED(scene) s = scene_new();
    team_roster *draft = team_draft(&s->t);
    authority_advance(&s->t.authority, draft);
    publish(s, draft);
    both_follow_lost_line(s);
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    assert_both_refuse(s, &promoted);

    /* Nor does a machine follow it that has only an identity from after the rotation. */
    s->files.is_detached = true;
    assert_status(client_follows_from(s, &promoted, anchor_at(s->t.roster)), ERR_DAMAGED);
    s->files.is_detached = false;

    sign_pair old_root, new_root;
    authority_root(&s->t.authority, 1, &old_root);
    authority_root(&s->t.authority, 2, &new_root);
    draft = roster_draft(head_of(&promoted));
    draft->generation = 2;
    draft->root = new_root.public;
    INSIST(roster_sign(draft, &s->t.ids[ADMIN].sign, &new_root, &old_root));
    vec_add(&promoted.rosters, draft);
    assert_both_follow(s, &promoted);
}

TEST(an_identity_that_pins_a_superseded_roster_goes_on_working) {
    OWNED(scene) s = scene_new();
    publish(s, team_draft(&s->t));
    trust_anchor lost = anchor_at(s->t.roster);
    SCOPED(line) copy = line_until(&s->lost, COPIED);
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    assert_int_equal(shell("rm -r '%s'", s->files.directory), 0);
    assert_status(client_follows_from(s, &copy, lost), ERR_DAMAGED);
    /* The chain ends before the anchor's number, then reaches it, and then passes it. */
    for (int changes = 0; changes < 3; changes++) {
        assert_ok(client_follows_from(s, &promoted, lost));
        assert_ok(client_follows_from(s, &promoted, lost));
        add_signed(s, &promoted, roster_draft(head_of(&promoted)), ADMIN);
    }
}

static STATUS follows_promotion(const scene *s, const line *promoted, team_roster *draft) {
    SCOPED(line) longer = line_until(promoted, (uint32_t)promoted->rosters.n);
    OWNED(team_roster) next = NULL;
    add_signed(s, &longer, draft, ADMIN);
    return roster_follows(head_of(promoted), buf_span(&draft->bytes), &next);
}

TEST(no_later_roster_takes_a_promotion_back) {
    OWNED(scene) s = scene_new();
    SCOPED(line) promoted = promoted_by(s, ADMIN);
    assert_ok(follows_promotion(s, &promoted, roster_draft(head_of(&promoted))));
    team_roster *drafts[4];
    for (size_t i = 0; i < COUNT(drafts); i++)
        drafts[i] = roster_draft(head_of(&promoted));
    drafts[0]->superseded.n = 0;
    drafts[1]->promotions.at[0]--;
    vec_add(&drafts[2]->promotions, head_of(&promoted)->number);
    vec_add(&drafts[3]->superseded, ((digest){{1}}));
    for (size_t i = 0; i < COUNT(drafts); i++)
        assert_status(follows_promotion(s, &promoted, drafts[i]), ERR_DAMAGED);
}

TEST(a_key_manager_gives_its_rosters_to_admins_only_and_keeps_them_across_a_restart) {
    OWNED(scene) s = scene_new();
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    start_manager(s);
    kept_rosters_request_encode(&(kept_rosters_request){0}, &fields);
    static const uint32_t others[] = {ALICE, DAVE, NAS, DEPOT, TEAM_MAX - 1};
    for (size_t i = 0; i < COUNT(others); i++)
        assert_status(call_manager(s, others[i], OP_GET_KEPT_ROSTERS, &fields, &bytes), ERR_DENIED);

    kept_rosters_reply reply;
    SCOPED(roster_pool) pool = {0};
    OWNED(team_roster) newest = NULL;
    assert_ok(call_manager(s, ADMIN, OP_GET_KEPT_ROSTERS, &fields, &bytes));
    assert_ok(kept_rosters_reply_decode(buf_span(&bytes), &reply));
    for (span roster; blob_list_next(&reply.rosters, &roster);)
        assert_ok(roster_pool_add(&pool, roster, "keys"));
    assert_int_equal(pool.all.n, 2);
    assert_ok(roster_pool_get(&pool, &s->t.roster->hash, &newest));
    assert_null(roster_find(newest, "dave"));
}

static void append_record(chain *records, const vault_epoch *e, const team *t) {
    assert_ok(chain_append(records, buf_span(&e->record.bytes), t->roster));
}

TEST(an_owner_whom_a_lost_record_replaced_cannot_start_the_new_chain) {
    OWNED(scene) s = scene_new();
    team *t = &s->t;
    SCOPED(vault_epoch) copied = {0};
    SCOPED(vault_epoch) by_owner = {0};
    SCOPED(vault_epoch) by_admin = {0};
    SCOPED(chain) records = {0};
    epoch_prepare(&copied, t, NULL, "lab", ALICE, "bob");
    epoch_issue(&copied, t, NULL, ALICE);
    team_roster *draft = team_draft(t);
    vec_add(&draft->promotions, draft->number);
    publish(s, draft);
    uint32_t promotion = t->roster->number;
    append_record(&records, &copied, t);
    assert_false(record_is_current(&copied.record, t->roster));
    assert_false(chain_goes_on_after(&records, t->roster, promotion));

    epoch_prepare(&by_owner, t, &copied, "lab", ALICE, NULL);
    by_owner.record.link_kind = LINK_WOUND;
    epoch_issue(&by_owner, t, &copied, ALICE);
    assert_status(record_verify(&by_owner.record, &copied.record, t->roster), ERR_DAMAGED);
    assert_message("a chain that had to end");
    by_owner.record.link_kind = LINK_SEALED;
    epoch_issue(&by_owner, t, &copied, ALICE);
    append_record(&records, &by_owner, t);
    assert_false(chain_goes_on_after(&records, t->roster, promotion));

    epoch_prepare(&by_admin, t, &by_owner, "lab", ALICE, NULL);
    epoch_issue(&by_admin, t, &by_owner, ADMIN);
    append_record(&records, &by_admin, t);
    assert_true(chain_goes_on_after(&records, t->roster, promotion));
}

RUN_TESTS(cmocka_unit_test(a_promotion_is_followed_and_the_lost_line_is_then_refused),
          cmocka_unit_test(a_promotion_that_is_replayed_or_older_is_refused),
          cmocka_unit_test(a_promotion_that_lacks_a_roster_which_was_seen_is_refused),
          cmocka_unit_test(an_admin_who_was_revoked_and_kept_the_authority_cannot_promote),
          cmocka_unit_test(an_admin_without_the_authority_cannot_promote),
          cmocka_unit_test(an_authority_from_before_a_rotation_cannot_promote),
          cmocka_unit_test(an_identity_that_pins_a_superseded_roster_goes_on_working),
          cmocka_unit_test(no_later_roster_takes_a_promotion_back),
          cmocka_unit_test(a_key_manager_gives_its_rosters_to_admins_only_and_keeps_them_across_a_restart),
          cmocka_unit_test(an_owner_whom_a_lost_record_replaced_cannot_start_the_new_chain))
