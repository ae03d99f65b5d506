/* Suspensions. Only the bytes that were really signed may verify. */
#include "access/suspension.h"
#include "fuzz/harness.h"
#include "support/team.h"

static team founded;
static suspension genuine[SUSPENDED_TO_ROTATE + 1];

void fuzz_start(void) {
    founded = team_founded();
    sign_pair root;
    authority_root(&founded.authority, founded.roster->generation, &root);
    for (size_t purpose = 0; purpose < COUNT(genuine); purpose++) {
        suspension *s = &genuine[purpose];
        *s = (suspension){.repository = founded.roster->repository,
                          .slot = BOB,
                          .roster_number = founded.roster->number,
                          .sequence = 1,
                          .signer = ADMIN,
                          .purpose = (suspension_purpose)purpose};
        if (purpose == SUSPENDED_TO_TAKE_ATTRIBUTES)
            strings_add(&s->attributes, "dept:lab");
        suspension_sign(s, &founded.ids[ADMIN].sign, &root);
        seed(buf_span(&s->bytes));
    }
}

void fuzz_one(span input) {
    SCOPED(suspension) s = {0};
    if (!decoded(suspension_decode(input, &s)))
        return;
    EXPECT(suspension_ordinal(&s) >= 0);
    EXPECT(!suspension_holds(&s, founded.roster) || s.purpose != SUSPENSION_LIFTED);
    EXPECT(suspension_verifies(&s, founded.roster) == span_equal(input, buf_span(&genuine[s.purpose].bytes)));
}
