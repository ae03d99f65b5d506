/* The sites of a dispersal, by docs/format-dispersal.md. */
#include "support/second_reader.h"

#include <stdio.h>
#include <stdlib.h>

enum { BLOCK = 4096, PAYLOAD = 4084, MOST_SITES = 16 };

static uint64_t crc(uint64_t seed, octets m) {
    uint64_t state = ~seed;
    for (size_t i = 0; i < m.n; i++) {
        state ^= m.p[i];
        for (size_t bit = 0; bit < 8; bit++)
            state = state >> 1 ^ (state & 1 ? 0xc96c5795d7870f42 : 0);
    }
    return ~state;
}

static uint64_t seed_of(size_t need, size_t count, size_t share, const char *name) {
    const uint8_t numbers[] = {(uint8_t)need, (uint8_t)count, (uint8_t)share};
    octets hash = hash_of(joined((octets){numbers, sizeof numbers}, ASCII(name)));
    return get_fixed(&hash, 8);
}

static uint8_t product(uint8_t a, uint8_t b) {
    unsigned sum = 0;
    for (unsigned term = a; b; b >>= 1) {
        if (b & 1)
            sum ^= term;
        term = term << 1 ^ (term & 0x80 ? 0x11d : 0);
    }
    return (uint8_t)sum;
}

static uint8_t inverse(uint8_t a) {
    uint8_t b = 1;
    while (product(a, b) != 1)
        b++;
    return b;
}

static octets read_copy(const char *site, const char *name) {
    octets in = load(spell("%s/%s", site, name));
    octets blob = get_bytes(&in, in.n - 8);
    assert_true(get_fixed(&in, 8) == crc(seed_of(0, 0, 0, name), blob));
    return blob;
}

typedef struct {
    size_t need, count;
    const char *by_share[MOST_SITES];
} page_sites;

/* At rest, all have one arrangement, and none is filling or taking over. */
static page_sites read_labels(const char **paths) {
    page_sites sites = {0};
    octets agreed = NOTHING;
    size_t found = 0;
    for (; paths[found]; found++) {
        octets whole = read_copy(paths[found], "dispersal/label"), in = whole;
        assert_same(whole, read_copy(paths[found], "spare/dispersal/label"));
        get_header(&in, "RSIT");
        get_bytes(&in, 32);
        sites.need = get_var(&in);
        sites.count = get_var(&in);
        assert_true(get_var(&in) >= 1);
        get_fixed(&in, 8);
        assert_in_range(get_var(&in), 0, sites.count - 1);
        if (found == 0)
            agreed = consumed(whole, in);
        assert_same(consumed(whole, in), agreed);
        uint64_t share = get_var(&in);
        assert_in_range(share, 0, MOST_SITES - 1);
        assert_null(sites.by_share[share]);
        sites.by_share[share] = paths[found];
        assert_true(get_bool(&in));
        assert_false(get_bool(&in));
        assert_false(get_bool(&in));
        get_end(&in);
    }
    assert_int_equal(found, sites.count);
    return sites;
}

/* `stripe` has the first K payloads. */
static void check_parity(const page_sites *sites, const uint8_t *stripe, size_t share, octets payload) {
    uint8_t expected[PAYLOAD] = {0};
    for (size_t j = 0; j < sites->need; j++) {
        uint8_t factor = inverse((uint8_t)(share ^ j));
        for (size_t at = 0; at < PAYLOAD; at++)
            expected[at] ^= product(stripe[j * PAYLOAD + at], factor);
    }
    assert_memory_equal(payload.p, expected, PAYLOAD);
}

static octets read_shares(const page_sites *sites, const char *name) {
    size_t stripes = load(spell("%s/%s", sites->by_share[0], name)).n / BLOCK, size = 0;
    size_t stripe_bytes = sites->need * PAYLOAD;
    uint8_t *blob = scratch(stripes * stripe_bytes);
    for (size_t i = 0; i < sites->count; i++) {
        octets in = load(spell("%s/%s", sites->by_share[i], name));
        for (size_t s = 0; s < stripes; s++) {
            octets covered = slice(in, 0, PAYLOAD + 4), payload = get_bytes(&in, PAYLOAD);
            size = get_fixed(&in, 4);
            assert_true(get_fixed(&in, 8) == crc(seed_of(sites->need, sites->count, i, name) + s, covered));
            assert_int_equal((size + stripe_bytes - 1) / stripe_bytes, stripes);
            if (i < sites->need)
                memcpy(blob + s * stripe_bytes + i * PAYLOAD, payload.p, PAYLOAD);
            else
                check_parity(sites, blob + s * stripe_bytes, i, payload);
        }
        get_end(&in);
    }
    return (octets){blob, size};
}

static bool is_under(const char *name, const char *folder) {
    return strncmp(name, folder, strlen(folder)) == 0;
}

static octets read_blob(const page_sites *sites, const char *name) {
    if (is_under(name, "containers/") || is_under(name, "objects/") || is_under(name, "wrapped/"))
        return read_shares(sites, name);
    octets blob = read_copy(sites->by_share[0], name);
    for (size_t i = 1; i < sites->count; i++)
        assert_same(blob, read_copy(sites->by_share[i], name));
    return blob;
}

static void write_blob(const char *name, octets bytes) {
    assert_int_equal(system(spell("mkdir -p \"$(dirname repo/%s)\"", name)), 0);
    FILE *file = fopen(spell("repo/%s", name), "wb");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes.p, 1, bytes.n, file), bytes.n);
    assert_int_equal(fclose(file), 0);
}

void page_join_sites(const char *pattern) {
    page_sites sites = read_labels(matching(pattern));
    assert_int_equal(system(spell("find %s -type f ! -path '*/dispersal/label' -printf '%%P\\n' >names",
                                  sites.by_share[0])),
                     0);
    for (const char *rest = as_text(load("names")); *rest; rest = strchr(rest, '\n') + 1) {
        const char *name = spell("%.*s", (int)strcspn(rest, "\n"), rest);
        write_blob(name, read_blob(&sites, name));
    }
}
