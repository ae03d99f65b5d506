/* From a passphrase or an identity file to the keys of a vault's epochs. */
#include "support/second_reader.h"

#include <inttypes.h>
#include <openssl/bn.h>
#include <sodium.h>
#include <stdlib.h>
#include <time.h>

void get_recent_time(octets *in) {
    assert_in_range(get_svar(in), time(NULL) - 86400, time(NULL) + 86400);
}

static void open_keyring(page_login *me, octets private_key, octets in) {
    get_header(&in, "RKEY");
    in = open_box(private_key, "reed keyring", in);
    me->chunker_secret = get_bytes(&in, 32);
    me->oprf_secret = get_blob(&in);
    for (uint64_t n = get_var(&in); n; n--) {
        uint64_t generation = get_var(&in);
        me->abe_keys[generation % FEW] = get_blob(&in);
    }
    get_end(&in);
}

/* The generator times the share is the sum of (slot + 1)^j times each commitment j. */
static void check_share(const page_login *me) {
    octets commitments = joined(me->roster.oprf_public, me->roster.commitments);
    uint8_t position[32] = {(uint8_t)(me->slot + 1), (uint8_t)((me->slot + 1) >> 8)};
    uint8_t power[32] = {1}, sum[32] = {0}, term[32];
    while (commitments.n) {
        assert_false(crypto_scalarmult_ristretto255(term, power, get_bytes(&commitments, 32).p));
        assert_false(crypto_core_ristretto255_add(sum, sum, term));
        crypto_core_ristretto255_scalar_mul(power, power, position);
    }
    assert_int_equal(me->oprf_secret.n, 32);
    assert_false(crypto_scalarmult_ristretto255_base(term, me->oprf_secret.p));
    assert_memory_equal(term, sum, sizeof sum);
}

static void open_own_keys(page_login *me) {
    octets sign_key = signer_key(me->seed, "reed member sign"),
           box = kdf(me->seed, "reed member box", NOTHING);
    while (!same(me->roster.slots[me->slot].sign_key, sign_key))
        assert_true(++me->slot < me->roster.slot_count);
    const page_member *m = &me->roster.slots[me->slot];
    assert_same(m->box_key, receiver_key(box));
    if (m->kind == 3) {
        me->oprf_secret = open_box(box, "reed oprf secret", m->oprf_secret);
        if (me->roster.threshold > 1)
            check_share(me);
        return;
    }
    octets keyring = page_small_file(
        me->state, spell("keys/members/%010" PRIu64 "-%s", m->keyring_roster, in_hex(m->keyring_hash)));
    assert_same(hash_of(keyring), m->keyring_hash);
    open_keyring(me, box, keyring);
}

page_login page_login_with_passphrase(const char *passphrase) {
    page_login me = {.state = page_read_journal()};
    const char *newest = "";
    each_row (file, &me.state->tables[SMALL_FILES])
        if (strncmp(as_text(file->b[FILE_NAME]), "keys/authority/", strlen("keys/authority/")) == 0)
            newest = as_text(file->b[FILE_NAME]);
    octets in = page_small_file(me.state, newest);
    get_header(&in, "RAUT");
    in = open_lock(passphrase, "reed authority", in);
    me.seeds = get_blob(&in);
    me.repository = get_bytes(&in, 32);
    me.anchor_root = get_bytes(&in, 32);
    me.anchor_number = get_var(&in);
    me.anchor_hash = get_bytes(&in, 32);
    get_end(&in);
    page_read_rosters(&me);
    octets seed = slice(me.seeds, 32 * (me.roster.generation - 1), 32);
    assert_same(me.roster.root, signer_key(seed, "reed root"));
    assert_same(me.roster.abe_public, page_abe_public(seed));
    me.seed = kdf(seed, "reed founder", NOTHING);
    open_own_keys(&me);
    octets chunker_secret = me.chunker_secret;
    open_keyring(&me, kdf(seed, "reed authority box", NOTHING), me.roster.secrets);
    assert_same(me.chunker_secret, chunker_secret);
    return me;
}

page_login page_login_with_identity(const char *file, const char *passphrase) {
    octets document = load_json(file, "identity", 1);
    page_login me = {json_bytes(document, "repository"), json_bytes(document, "root_key"),
                     json_bytes(document, "roster_hash"), strtoul(json_value(document, "roster"), NULL, 10)};
    me.state = page_read_journal();
    me.seed = passphrase ? open_lock(passphrase, "reed identity", json_bytes(document, "locked_seed"))
                         : json_bytes(document, "seed");
    page_read_rosters(&me);
    open_own_keys(&me);
    assert_same(json_bytes(document, "sign_key"), me.roster.slots[me.slot].sign_key);
    assert_same(json_bytes(document, "box_key"), me.roster.slots[me.slot].box_key);
    return me;
}

bool page_is_pinned(const page_roster *r, octets hash) {
    for (octets endorsed = r->endorsed; endorsed.n;)
        if (same(get_bytes(&endorsed, 32), hash))
            return true;
    return false;
}

static page_node member_leaf(const page_roster *r, uint64_t id, uint64_t slot) {
    assert_true(slot < r->slot_count && r->slots[slot].id == id);
    return (page_node){
        .label = spell("member %" PRIu64 " %" PRIu64 "-%s", id, slot, in_hex(r->slots[slot].box_key))};
}

static page_node attribute_leaf(const char *name, uint64_t version) {
    return (page_node){.label = spell("attribute %s %" PRIu64, name, version)};
}

static page_node get_node(octets *in, const page_roster *r) {
    page_node gate = {get_var(in)};
    if (!gate.threshold) {
        const char *name = get_text(in);
        uint64_t number = get_var(in);
        return *name ? attribute_leaf(name, number) : member_leaf(r, number, get_var(in));
    }
    gate.count = get_var(in);
    gate.children = scratch(gate.count * sizeof gate);
    for (size_t i = 0; i < gate.count; i++)
        gate.children[i] = get_node(in, r);
    return gate;
}

typedef struct {
    const char *name;
    uint64_t generation, link_kind, signer;
    page_node tree;
    octets link, seal_key, statement, state_hash;
} page_record;

static page_record read_record(const page_login *me, page_vault *v, octets whole) {
    page_record r = {.tree = {1, 2, scratch(3 * sizeof(page_node))}};
    octets in = whole;
    get_header(&in, "RREC");
    assert_same(get_bytes(&in, 32), me->repository);
    assert_same(get_bytes(&in, 32), v->epochs ? v->id : zeros);
    assert_same(get_bytes(&in, 32), v->epochs ? v->record_hashes[v->epochs] : zeros);
    assert_int_equal(get_var(&in), ++v->epochs);
    assert_in_range(v->epochs, 1, FEW - 1);
    v->record_hashes[v->epochs] = hash_of(whole);
    v->id = v->record_hashes[1];
    assert_in_range(get_var(&in), 1, me->roster.number);
    r.signer = get_var(&in);
    assert_in_range(r.signer, 0, me->roster.slot_count - 1);
    get_recent_time(&in);
    r.name = get_text(&in);
    assert_false(get_bool(&in));
    uint64_t owner = get_var(&in);
    r.tree.children[0] = member_leaf(&me->roster, owner, get_var(&in));
    r.tree.children[1] = attribute_leaf("role:admin", get_var(&in));
    r.generation = get_var(&in);
    if (get_bool(&in))
        r.tree.children[r.tree.count++] = get_node(&in, &me->roster);
    if (get_bool(&in))
        get_node(&in, &me->roster);
    r.link_kind = get_var(&in);
    r.link = get_blob(&in);
    r.seal_key = get_bytes(&in, 32);
    r.statement = consumed(whole, in);
    r.state_hash = get_bytes(&in, 32);
    const page_member *signer = &me->roster.slots[r.signer];
    check_signature(signer->sign_key, "reed record", consumed(whole, in), slice(in, 0, 64));
    assert_int_equal(in.n, 64);
    assert_true(!signer->removed || page_is_pinned(&me->roster, hash_of(whole)));
    return r;
}

static octets unwind(octets state, octets modulus) {
    BN_CTX *context = BN_CTX_new();
    BN_CTX_start(context);
    BIGNUM *s = BN_CTX_get(context), *n = BN_CTX_get(context), *e = BN_CTX_get(context),
           *r = BN_CTX_get(context);
    uint8_t *previous = scratch(384);
    assert_true(modulus.n == 384 && BN_bin2bn(state.p, 384, s) && BN_bin2bn(modulus.p, 384, n) &&
                BN_set_word(e, 65537) && BN_mod_exp(r, s, e, n, context) &&
                BN_bn2binpad(r, previous, 384) == 384);
    BN_CTX_free(context);
    return (octets){previous, 384};
}

static void check_derivation_key(const page_login *me, octets modulus) {
    octets in = page_small_file(me->state, spell("keys/derivation/%010zu", me->slot));
    get_header(&in, "RDER");
    octets signature = get_bytes(&in, 64);
    check_signature(me->roster.slots[me->slot].sign_key, "reed derivation", in, signature);
    octets der = open_box(kdf(me->seed, "reed member box", NOTHING), "reed derivation", in);
    assert_non_null(memmem(der.p, der.n, modulus.p, modulus.n));
}

static void open_epochs(const page_login *me, page_vault *v, const page_record *records) {
    const page_record *last = &records[v->epochs];
    octets in = page_small_file(me->state, spell("keys/vaults/%s/state/%010u-%s", in_hex(v->id),
                                                 (unsigned)v->epochs, in_hex(last->state_hash)));
    assert_same(hash_of(in), last->state_hash);
    get_header(&in, "RSTA");
    octets key = page_abe_open(me->abe_keys[last->generation % FEW], &last->tree, get_blob(&in));
    octets state = open_seal(key, last->statement, in);
    octets anchors[FEW] = {0};
    for (const page_record *r = last; r > records; r--) {
        /* Below a bridge, a link may be garbage. */
        if (anchors[r - records].n)
            state = anchors[r - records];
        if (state.n == 0)
            continue;
        octets vault_key = kdf(state, "reed vault key", NOTHING);
        v->private_keys[r - records] = kdf(vault_key, "reed epoch", NOTHING);
        v->wrap_keys[r - records] = kdf(vault_key, "reed wrap key", NOTHING);
        assert_same(receiver_key(v->private_keys[r - records]), r->seal_key);
        assert_true(state.n == 384 && (r->link_kind == 1 || state.p[0] < 0x80));
        assert_int_equal(r->link_kind == 0, r == records + 1);
        v->wound += r->link_kind == 1;
        v->sealed += r->link_kind == 2;
        /* An earlier chain was wound with an earlier key. */
        if (r->link_kind == 1 && r->signer == me->slot && v->sealed == 0)
            check_derivation_key(me, r->link);
        if (r->link_kind == 3) {
            v->sealed++;
            octets rest =
                open_seal(kdf(vault_key, "reed chain link", NOTHING), ASCII("reed bridge"), r->link);
            while (rest.n) {
                uint64_t epoch = get_var(&rest);
                anchors[epoch % FEW] = get_bytes(&rest, 384);
            }
            state = NOTHING;
        } else if (r->link_kind && !anchors[r - records - 1].n)
            state = r->link_kind == 1
                        ? unwind(state, r->link)
                        : open_seal(kdf(vault_key, "reed chain link", NOTHING), NOTHING, r->link);
    }
}

page_vault page_open_vault(const page_login *me, const char *name) {
    page_vault v = {0};
    each_row (row, &me->state->tables[VAULTS]) {
        if (!same(row->b[VAULT_NAME], ASCII(name)))
            continue;
        page_record records[FEW] = {0};
        for (int64_t epoch = 1; epoch <= row->n[VAULT_EPOCH]; epoch++) {
            const char *file = spell("keys/vaults/%s/records/%010" PRId64, in_hex(row->b[VAULT_ID]), epoch);
            page_record r = read_record(me, &v, page_small_file(me->state, file));
            assert_string_equal(r.name, name);
            records[v.epochs] = r;
        }
        assert_same(v.id, row->b[VAULT_ID]);
        v.serial = row->n[KEY];
        open_epochs(me, &v, records);
        return v;
    }
    fail_msg("there is no vault %s", name);
    return v;
}
