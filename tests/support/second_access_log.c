/* The access log, as docs/format-access-log.md describes it. */
#include "support/second_reader.h"

#include <inttypes.h>
#include <stdlib.h>

enum { SERVER_KIND = 2, SIGNATURE_BYTES = 64, BYTE_COUNTS = 5 };

typedef struct {
    uint64_t number, expired;
    octets previous, tally;
} page_batch;

static page_batch read_batch(const page_login *me, octets whole) {
    page_batch batch;
    octets in = whole;
    get_header(&in, "RLOG");
    assert_same(get_bytes(&in, 32), me->repository);
    batch.number = get_var(&in);
    batch.previous = get_bytes(&in, 32);
    uint64_t signer = get_var(&in);
    get_var(&in); /* the time */
    batch.expired = get_var(&in);
    assert_int_equal(get_var(&in) == 0, batch.expired == 0);
    batch.tally = get_blob(&in);
    octets signed_part = consumed(whole, in);
    assert_true(signer < me->roster.slot_count && me->roster.slots[signer].kind == SERVER_KIND);
    check_signature(me->roster.slots[signer].sign_key, "reed access log", signed_part,
                    get_bytes(&in, SIGNATURE_BYTES));
    get_end(&in);
    return batch;
}

static const char *describe_record(const page_login *me, octets *in) {
    uint64_t kind = get_var(in), slot = get_var(in);
    assert_true(slot < me->roster.slot_count);
    get_bytes(in, 32); /* the vault's id */
    const char *vault = get_text(in);
    const char *address = get_text(in);
    uint64_t first = get_var(in);
    assert_true(get_var(in) >= first);
    uint64_t bytes[BYTE_COUNTS];
    for (size_t i = 0; i < BYTE_COUNTS; i++)
        bytes[i] = get_var(in);
    for (size_t flag = 0; flag < 3; flag++)
        get_bool(in);
    octets snapshots = get_bytes(in, 32 * get_var(in));
    return spell("%" PRIu64 " %s %s %s %s %s\n", kind, me->roster.slots[slot].name, vault, address,
                 bytes[0] ? "data" : "nothing", in_hex(snapshots));
}

static const char *describe_tally(const page_login *me, octets in, bool is_closed) {
    get_fixed(&in, 8); /* the tag */
    get_var(&in);      /* the revision */
    assert_int_equal(me->roster.slots[get_var(&in) % MOST_SLOTS].kind, SERVER_KIND);
    get_var(&in); /* the time */
    assert_int_equal(get_bool(&in), is_closed);
    const char *lines = "";
    while (in.n)
        lines = spell("%s%s", lines, describe_record(me, &in));
    return lines;
}

const char *page_read_access_log(const page_login *me) {
    const char *lines = "";
    for (const char **path = matching("repo/access/*"); *path; path++) {
        page_batch draft = read_batch(me, load(*path));
        assert_int_equal(draft.number, 0);
        lines = spell("%s%s", lines, describe_tally(me, draft.tally, false));
    }
    uint64_t number = 0, expired = 0;
    each_row (file, &me->state->tables[SMALL_FILES]) {
        const char *name = as_text(file->b[FILE_NAME]);
        if (strncmp(name, "keys/access/", strlen("keys/access/")) == 0)
            number = strtoull(strrchr(name, '/') + 1, NULL, 10);
    }
    for (octets expected = NOTHING; number > expired; number--) {
        octets whole =
            page_small_file(me->state, spell("keys/access/%07" PRIu64 "/%010" PRIu64, number / 1000, number));
        page_batch batch = read_batch(me, whole);
        assert_int_equal(batch.number, number);
        assert_true(expected.n == 0 || same(expected, hash_of(whole)));
        expected = batch.previous;
        if (batch.expired > expired)
            expired = batch.expired;
        lines = spell("%s%s", lines, describe_tally(me, batch.tally, true));
    }
    return lines;
}
