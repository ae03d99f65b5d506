/* Batches of the access log, signed afresh by the member that the first byte chooses, and their tallies. */
#include "format/access_batch.h"
#include "fuzz/harness.h"
#include "support/team.h"

enum { NUMBER = 7 };

static team founded;

void fuzz_start(void) {
    founded = team_founded();
    digest snapshot_id = {{1}};
    access_record stored = {.member = BOB,
                            .vault_name = "lab",
                            .address = "192.0.2.7",
                            .first = 1000,
                            .last = 2000,
                            .bytes = {3000, 400},
                            .snapshots = {.at = &snapshot_id, .n = 1}};
    SCOPED(buf) tally = {0};
    SCOPED(buf) bytes = {0};
    access_tally_encode(&(access_tally){.tag = 1, .server = DEPOT, .records = {.at = &stored, .n = 1}},
                        &tally);
    access_batch batch = {.repository = founded.roster->repository,
                          .number = NUMBER,
                          .signer = DEPOT,
                          .expired = 2,
                          .tally = buf_span(&tally)};
    access_batch_sign(&batch, &founded.ids[DEPOT].sign, &bytes);
    seed_with(DEPOT, (span){.p = bytes.p, .n = bytes.n - sizeof(signature)});
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint32_t signer = rd_u8(&in) % FIRST_ENROLLEE;
    SCOPED(buf) bytes = {0};
    buf_add(&bytes, rd_take(&in, in.n));
    signature fresh = sign(&founded.ids[signer].sign, "reed access log", buf_span(&bytes));
    buf_value(&bytes, fresh);
    access_batch batch;
    if (!decoded(access_batch_verify(buf_span(&bytes), NUMBER, founded.roster, &batch)))
        return;
    EXPECT(signer == DEPOT && batch.expired < NUMBER);

    SCOPED(access_tally) tally = {0};
    SCOPED(buf) again = {0};
    if (!decoded(access_tally_decode(batch.tally, &tally)))
        return;
    access_tally_encode(&tally, &again);
    EXPECT(span_equal(buf_span(&again), batch.tally));
}
