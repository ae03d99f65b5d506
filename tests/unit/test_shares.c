/* What key managers can do with the shares that a roster deals them, alone and together. */
#include "access/dealing.h"
#include "base/stored_versions.h"
#include "crypto/shares.h"
#include "support/check.h"
#include "support/team.h"

#include <stdio.h>

enum { BATCH = 3, MOST_MANAGERS = 5 };
static const digest inputs[BATCH] = {{{1}}, {{2}}, {{3}}};

static void publish_dealing(team *t, team_roster *draft) {
    assert_ok(authority_store_secrets(&t->authority, draft, &t->secrets));
    team_publish(t, draft);
}

static team team_with_threshold(size_t threshold, size_t managers) {
    team t = team_founded();
    team_roster *draft = team_draft(&t);
    draft->version = FORMAT_2;
    for (size_t i = 0; i < managers; i++) {
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "keys%zu", i);
        team_enrol(&t, draft, name, MEMBER_KEYD, "");
    }
    dealing_set_threshold(draft, threshold);
    publish_dealing(&t, draft);
    return t;
}

/* The share that one key manager has in one roster. */
typedef struct {
    const team_roster *roster;
    uint32_t slot;
} holding;

static oprf_query blinded_query(const team *t) {
    oprf_query q = {.public = buf_span(&t->roster->oprf_public), .inputs = inputs, .count = BATCH};
    assert_ok(oprf_blind(&q));
    return q;
}

static buf answer_with(const team *t, holding h, const oprf_query *q) {
    OWNED(oprf_key) share = NULL;
    buf answer = {0};
    assert_ok(dealing_open_share(h.roster, roster_slot(h.roster, h.slot), &t->ids[h.slot].box, &share));
    assert_ok(oprf_answer(share, buf_span(&q->request), &answer));
    return answer;
}

/* It combines whatever it is given, as those who hold the shares could. */
static bool give_the_keys(const team *t, const holding *held, size_t count) {
    SCOPED(oprf_query) q = blinded_query(t);
    buf answers[MOST_MANAGERS];
    oprf_part parts[MOST_MANAGERS];
    for (size_t i = 0; i < count; i++) {
        answers[i] = answer_with(t, held[i], &q);
        parts[i] =
            (oprf_part){share_position(roster_slot(held[i].roster, held[i].slot)), buf_span(&answers[i])};
    }
    mle_key combined[BATCH], right[BATCH];
    assert_ok(oprf_finish_parts(&q, parts, count, combined));
    for (size_t i = 0; i < count; i++)
        buf_free(&answers[i]);

    OWNED(oprf_key) whole = NULL;
    assert_ok(oprf_key_load(OPRF_RISTRETTO255, buf_span(&t->secrets.oprf_secret), &whole));
    assert_ok(oprf_evaluate(whole, inputs, BATCH, right));
    size_t equal = 0;
    for (size_t i = 0; i < BATCH; i++)
        equal += memcmp(&combined[i], &right[i], sizeof(mle_key)) == 0;
    assert_true(equal == 0 || equal == BATCH);
    return equal == BATCH;
}

TEST(every_group_as_large_as_the_threshold_gives_the_keys_and_no_smaller_one) {
    static const size_t shapes[][2] = {{1, 2}, {2, 2}, {2, 3}, {3, 5}, {4, 5}};
    for (size_t shape = 0; shape < COUNT(shapes); shape++) {
        size_t threshold = shapes[shape][0], managers = shapes[shape][1];
        SCOPED(team) t = team_with_threshold(threshold, managers);
        for (unsigned group = 1; group < 1U << managers; group++) {
            holding held[MOST_MANAGERS];
            size_t count = 0;
            for (uint32_t i = 0; i < managers; i++)
                if (group >> i & 1)
                    held[count++] = (holding){t.roster, FIRST_ENROLLEE + i};
            assert_int_equal(give_the_keys(&t, held, count), count >= threshold);
        }
    }
}

TEST(shares_of_two_dealings_give_no_key) {
    SCOPED(team) t = team_with_threshold(2, 3);
    OWNED(team_roster) old = roster_keep(t.roster);
    enum { REMOVED = FIRST_ENROLLEE, KEPT, OTHER };
    team_roster *draft = team_draft(&t);
    team_retire(draft, REMOVED);
    publish_dealing(&t, draft);
    assert_int_equal(roster_slot(t.roster, REMOVED)->oprf_secret.n, 0);

    assert_false(give_the_keys(&t, (holding[]){{old, REMOVED}, {t.roster, KEPT}}, 2));
    assert_false(give_the_keys(&t, (holding[]){{old, OTHER}, {t.roster, KEPT}}, 2));
    assert_true(give_the_keys(&t, (holding[]){{t.roster, OTHER}, {t.roster, KEPT}}, 2));
    /* The old roster stays, so two identities still open the old dealing. */
    assert_true(give_the_keys(&t, (holding[]){{old, REMOVED}, {old, KEPT}}, 2));
}

TEST(a_proof_holds_only_for_its_own_manager_and_dealing) {
    SCOPED(team) t = team_with_threshold(2, 3);
    OWNED(team_roster) old = roster_keep(t.roster);
    publish_dealing(&t, team_draft(&t));
    SCOPED(oprf_query) q = blinded_query(&t);
    SCOPED(buf) public_share = {0};
    assert_ok(dealing_public_share(t.roster, roster_slot(t.roster, FIRST_ENROLLEE), &public_share));
    const holding held[] = {
        {t.roster, FIRST_ENROLLEE}, {t.roster, FIRST_ENROLLEE + 1}, {old, FIRST_ENROLLEE}};
    for (size_t i = 0; i < COUNT(held); i++) {
        SCOPED(buf) answer = answer_with(&t, held[i], &q);
        assert_status(oprf_verify_part(&q, buf_span(&public_share), buf_span(&answer)), i ? ERR_DAMAGED : OK);
        assert_status(oprf_verify_part(&q, q.public, buf_span(&answer)), ERR_DAMAGED);
    }
}

TEST(a_manager_refuses_a_share_that_does_not_fit_the_commitments) {
    SCOPED(team) t = team_with_threshold(2, 3);
    OWNED(team_roster) draft = team_draft(&t);
    assert_ok(authority_store_secrets(&t.authority, draft, &t.secrets));
    member *manager = &draft->members.at[FIRST_ENROLLEE];
    const box_pair *holder = &t.ids[FIRST_ENROLLEE].box;
    OWNED(oprf_key) share = NULL;
    assert_ok(dealing_open_share(draft, manager, holder, &share));

    buf_set(&manager->oprf_secret, buf_span(&roster_slot(t.roster, FIRST_ENROLLEE)->oprf_secret));
    assert_status(dealing_open_share(draft, manager, holder, &share), ERR_DAMAGED);
    assert_message("the share of keys0 does not fit");
}

/* With the identity as its last commitment, a dealing would need fewer shares than it says. */
TEST(malformed_commitments_are_refused) {
    SCOPED(team) t = team_with_threshold(2, 3);
    OWNED(team_roster) draft = team_draft(&t);
    const member *manager = roster_slot(draft, FIRST_ENROLLEE);
    SCOPED(buf) public_share = {0};
    assert_ok(dealing_public_share(draft, manager, &public_share));
    draft->oprf_public.n--;
    assert_status(dealing_public_share(draft, manager, &public_share), ERR_DAMAGED);
    draft->oprf_public.n++;
    static const uint8_t fillers[] = {0, 1, 0xff};
    for (size_t i = 0; i < COUNT(fillers); i++) {
        memset(draft->oprf_commitments.p, fillers[i], draft->oprf_commitments.n);
        assert_status(dealing_public_share(draft, manager, &public_share), ERR_DAMAGED);
    }
}

TEST(one_share_does_not_count_twice) {
    voprf_scalar weights[2];
    assert_ok(share_weights((uint32_t[]){1, MAX_MEMBERS}, 2, weights));
    assert_status(share_weights((uint32_t[]){7, 7}, 2, weights), ERR_FAILED);
}

RUN_TESTS(cmocka_unit_test(every_group_as_large_as_the_threshold_gives_the_keys_and_no_smaller_one),
          cmocka_unit_test(shares_of_two_dealings_give_no_key),
          cmocka_unit_test(a_proof_holds_only_for_its_own_manager_and_dealing),
          cmocka_unit_test(a_manager_refuses_a_share_that_does_not_fit_the_commitments),
          cmocka_unit_test(malformed_commitments_are_refused),
          cmocka_unit_test(one_share_does_not_count_twice))
