/* The chain of rosters. Each layer is laid on its base, as the page defines it. */
#include "support/second_reader.h"

#include <inttypes.h>

enum {
    HAS_ABE_KEY = 1,
    HAS_OPRF_KEY = 2,
    HAS_SECRETS = 4,
    HAS_COMMITMENTS = 8,
    HAS_PROMOTIONS = 16,
    HAS_ALL = 31
};
enum { KIND_GUEST = 4 };

static page_member get_member(octets *in) {
    page_member m = {0};
    m.id = get_var(in);
    m.added = get_var(in);
    m.removed = get_var(in);
    m.kind = get_var(in);
    m.name = get_text(in);
    m.sign_key = get_bytes(in, 32);
    m.box_key = get_bytes(in, 32);
    for (uint64_t n = get_var(in); n; n--)
        m.is_admin |= strcmp(get_text(in), "role:admin") == 0;
    m.address = get_text(in);
    m.keyring_roster = get_var(in);
    m.keyring_hash = get_bytes(in, 32);
    m.oprf_secret = get_blob(in);
    if (m.kind == KIND_GUEST)
        m.expires = get_var(in);
    return m;
}

static void get_settings(octets *in, page_roster *r) {
    uint64_t *const numbers[] = {&r->chunker, &r->chunk_size,  &r->segment_size, &r->scheme, &r->keys,
                                 &r->oprf,    &r->compression, &r->padding,      NULL};
    for (uint64_t *const *number = numbers; *number; number++)
        **number = get_var(in);
}

static void get_slots(octets *in, page_roster *r) {
    for (uint64_t n = get_var(in); n; n--) {
        uint64_t slot = r->bases ? get_var(in) : r->slot_count;
        assert_true(slot <= r->slot_count && slot < MOST_SLOTS);
        r->slots[slot] = get_member(in);
        r->slot_count += slot == r->slot_count;
    }
}

static void get_attributes(octets *in, page_roster *r) {
    for (uint64_t n = get_var(in); n; n--) {
        const char *name = get_text(in);
        size_t at = 0;
        while (at < r->attribute_count && strcmp(r->attributes[at].name, name) != 0)
            at++;
        assert_true(at < MOST_SLOTS);
        uint64_t version = get_var(in);
        assert_true(version > 0 && version >= r->attributes[at].version);
        r->attributes[at] = (page_attribute){name, version};
        r->attribute_count += at == r->attribute_count;
    }
}

static void get_promotions(octets *in, page_roster *r, const page_roster *before) {
    r->promotions = get_var(in);
    assert_true(r->promotions >= before->promotions);
    for (uint64_t i = 0; i < r->promotions; i++) {
        r->latest_promotion = get_var(in);
        assert_true(i < before->promotions ? r->latest_promotion < r->number
                                           : r->latest_promotion == r->number);
    }
    r->superseded = get_bytes(in, 32 * get_var(in));
}

static bool supersedes(const page_roster *r, octets hash) {
    for (octets left = r->superseded; left.n;)
        if (same(get_bytes(&left, 32), hash))
            return true;
    return false;
}

/* `chain` has the earlier rosters by their numbers, and zeros at 0, where a whole roster has its base. */
static page_roster read_roster(octets whole, octets repository, const page_roster *chain, uint64_t number) {
    const page_roster *before = &chain[number - 1];
    octets in = whole;
    assert_same(get_bytes(&in, 4), ASCII("RROS"));
    uint64_t version = get_fixed(&in, 1);
    assert_true(version >= 1 && version >= before->version && version <= 2);
    if (version == 2)
        assert_int_equal(get_fixed(&in, 4), whole.n);
    assert_same(get_bytes(&in, 32), repository);
    assert_int_equal(get_var(&in), number);
    uint64_t base = version == 2 ? get_var(&in) : 0;
    assert_true(base < number && (!base || chain[base].version == 2));

    page_roster r = chain[base];
    r.hash = hash_of(whole);
    r.number = number;
    r.version = version;
    r.bases += base > 0;
    assert_same(get_bytes(&in, 32), before->number ? before->hash : zeros);
    get_recent_time(&in);
    uint64_t signer = get_var(&in);
    r.generation = get_var(&in);
    uint64_t parts = HAS_ALL;
    if (base) {
        assert_same(get_bytes(&in, 32), chain[base].hash);
        parts = get_var(&in);
    } else {
        get_settings(&in, &r);
    }
    r.root = get_bytes(&in, 32);
    if (parts & HAS_ABE_KEY)
        r.abe_public = get_bytes(&in, 576);
    if (parts & HAS_OPRF_KEY)
        r.oprf_public = get_blob(&in);
    if (parts & HAS_SECRETS)
        r.secrets = get_blob(&in);
    if (parts & HAS_COMMITMENTS) {
        r.threshold = version == 2 ? get_var(&in) : 1;
        assert_in_range(r.threshold, 1, 16);
        r.commitments = get_bytes(&in, 32 * (r.threshold - 1));
    }
    if (parts & HAS_PROMOTIONS && version == 2)
        get_promotions(&in, &r, before);
    get_slots(&in, &r);
    get_attributes(&in, &r);
    r.endorsed = joined(base ? r.endorsed : NOTHING, get_bytes(&in, 32 * get_var(&in)));

    octets body = consumed(whole, in);
    const page_roster *trusted = before->number ? before : &r;
    assert_true(signer < trusted->slot_count && r.slot_count >= before->slot_count);
    assert_true(trusted->slots[signer].is_admin && !trusted->slots[signer].removed);
    check_signature(trusted->slots[signer].sign_key, "reed roster admin", body, get_bytes(&in, 64));
    check_signature(r.root, "reed roster", body, get_bytes(&in, 64));
    check_signature(trusted->root, "reed roster", body, get_bytes(&in, 64));
    get_end(&in);
    assert_int_equal(r.generation, before->generation + (!before->number || !same(before->root, r.root)));
    return r;
}

void page_read_rosters(page_login *me) {
    bool anchored = false;
    uint64_t newest = (uint64_t)me->state->tables[COUNTERS].rows[0].n[NEWEST_ROSTER];
    page_roster *chain = scratch((newest + 1) * sizeof *chain);
    assert_same(me->state->repository, me->repository);
    for (uint64_t number = 1; number <= newest; number++) {
        octets bytes = page_small_file(me->state, spell("keys/rosters/%010" PRIu64, number));
        chain[number] = read_roster(bytes, me->repository, chain, number);
        anchored |= same(chain[number].root, me->anchor_root) &&
                    (!me->anchor_number || supersedes(&chain[number], me->anchor_hash) ||
                     (me->anchor_number == number && same(chain[number].hash, me->anchor_hash)));
    }
    assert_true(anchored);
    me->roster = chain[newest];
}
