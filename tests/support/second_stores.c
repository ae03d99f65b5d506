/* Holding the state that the journal gives against what the stores say by themselves. */
#include "support/second_reader.h"

#include <inttypes.h>

enum { TRAILER_BYTES = 41 };

static size_t count_matching(const char *pattern) {
    size_t count = 0;
    for (const char **path = matching(pattern); *path; path++)
        count++;
    return count;
}

/* The pattern is for names in the store. */
static void compare_copies(const char *pattern) {
    assert_int_equal(count_matching(spell("repo/%s", pattern)),
                     count_matching(spell("repo/spare/%s", pattern)));
    for (const char **path = matching(spell("repo/%s", pattern)); *path; path++)
        assert_same(load(*path), load(spell("repo/spare/%s", *path + strlen("repo/"))));
}

static void compare_small_files(const page_state *s) {
    static const char *const patterns[] = {"keys/[dmr]*/*", "keys/authority/*", "keys/access/*/*",
                                           "keys/vaults/*/*/*", "snapshots/*/*"};
    size_t own = 0, spares = 0;
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++) {
        own += count_matching(spell("repo/%s", patterns[i]));
        spares += count_matching(spell("repo/spare/%s", patterns[i]));
    }
    assert_int_equal(own, s->tables[SMALL_FILES].count);
    assert_int_equal(spares, own);
    each_row (file, &s->tables[SMALL_FILES]) {
        const char *name = as_text(file->b[FILE_NAME]);
        assert_same(hash_of(load(spell("repo/%s", name))), file->b[FILE_HASH]);
        assert_same(hash_of(load(spell("repo/%s", spare_name(name, file->n[FILE_TAG])))), file->b[FILE_HASH]);
    }
}

static octets vault_id(const page_state *s, int64_t serial) {
    return row_of(&s->tables[VAULTS], BY_NUMBER(serial))->b[VAULT_ID];
}

static void skip_fields_of_version_2(octets *in) {
    uint64_t flags = get_var(in);
    get_var(in); /* the size class */
    if (flags & 2)
        get_svar(in);
    if (flags & 4)
        get_bytes(in, 16);
    if (flags & 8) {
        get_var(in);
        get_svar(in);
        get_var(in);
        get_bool(in);
    }
}

static void compare_snapshots(const page_state *s) {
    assert_int_equal(count_matching("repo/snapshots/*/*"), s->tables[SNAPSHOTS].count);
    each_row (row, &s->tables[SNAPSHOTS]) {
        octets vault = vault_id(s, row->n[SNAPSHOT_VAULT]);
        octets whole = load(spell("repo/snapshots/%s/%s", in_hex(vault), in_hex(row->b[SNAPSHOT_ID]))),
               in = whole;
        assert_same(get_bytes(&in, 4), ASCII("RSNP"));
        uint64_t version = get_fixed(&in, 1);
        assert_in_range(version, 1, 2);
        assert_same(slice(get_bytes(&in, 96), 32, 32), vault);
        get_var(&in); /* the epoch */
        get_var(&in); /* the roster */
        assert_int_equal(get_var(&in), row->n[SNAPSHOT_SIGNER]);
        get_svar(&in); /* the time */
        get_var(&in);
        octets summary = slice(get_bytes(&in, 64), 32, 32);
        if (version == 2)
            skip_fields_of_version_2(&in);
        get_bytes(&in, 64); /* the signature */
        assert_same(summary, row_of(&s->tables[PIECES], BY_NUMBER(row->n[SNAPSHOT_SUMMARY]))->b[PIECE_ID]);
        assert_same(hash_of(consumed(whole, in)), row->b[SNAPSHOT_ID]);
    }
}

static void compare_references(const page_state *s, octets ids, octets serials) {
    size_t count = 0;
    for (int64_t serial = 0; serials.n; count++) {
        serial += get_svar(&serials);
        octets id = row_of(&s->tables[PIECES], BY_NUMBER(serial))->b[PIECE_ID];
        assert_same(id, slice(ids, 32 * count, 32));
    }
    assert_int_equal(32 * count, ids.n);
}

static void compare_object(const page_state *s, const page_row *blob, const page_row *piece, octets bytes) {
    const page_row *object = row_of(&s->tables[OBJECTS], *piece);
    octets in = bytes;
    assert_in_range(get_fixed(&in, 1), 1, 2);
    assert_int_equal(get_var(&in), object->n[OBJECT_KIND]);
    octets objects = get_bytes(&in, 32 * get_var(&in));
    octets packages = get_bytes(&in, 32 * get_var(&in));
    compare_references(s, joined(objects, packages), object->b[OBJECT_REFERENCES]);
    get_bytes(&in, 32);
    assert_same(hash_of(consumed(bytes, in)), piece->b[PIECE_ID]);
    assert_int_equal(get_var(&in), blob->n[BLOB_EPOCH]);
}

/* NULL if no live piece lies there. */
static const page_row *piece_at(const page_state *s, const page_row *blob, size_t offset) {
    each_row (piece, &s->tables[PIECES])
        if (piece->n[PIECE_BLOB] == blob->n[KEY] && piece->n[PIECE_OFFSET] == (int64_t)offset)
            return piece;
    return NULL;
}

static void check_name(const page_state *s, const page_row *blob) {
    const char *name = as_text(blob->b[BLOB_NAME]), *random = name + strlen(name) - 32;
    int64_t holder = blob->n[BLOB_VAULT];
    if (holder)
        assert_string_equal(name, spell("%s/%s/%010" PRId64 "-%s", holder < 0 ? "wrapped" : "objects",
                                        in_hex(vault_id(s, imaxabs(holder))), blob->n[BLOB_EPOCH], random));
    else
        assert_string_equal(name, spell("containers/%.2s/%s", random, random));
}

/* Returns how many of the state's pieces its table has. */
static size_t compare_blob(const page_state *s, const page_row *blob) {
    octets whole = load(spell("repo/%s", as_text(blob->b[BLOB_NAME])));
    octets trailer = slice(whole, whole.n - TRAILER_BYTES, TRAILER_BYTES);
    int64_t holder = blob->n[BLOB_VAULT];
    size_t table_bytes = table_row_bytes(holder) * get_fixed(&trailer, 4), found = 0, live = 0;
    octets pieces = slice(whole, 0, whole.n - TRAILER_BYTES - table_bytes);
    assert_same(get_bytes(&trailer, 32), hash_of(slice(whole, pieces.n, table_bytes + 4)));
    get_header(&trailer, holder < 0 ? "RWRP" : "RCON");
    for (octets table = slice(whole, pieces.n, table_bytes); table.n;) {
        const page_row *piece = piece_at(s, blob, (size_t)(pieces.p - whole.p));
        octets hash = get_bytes(&table, 32), bytes = get_bytes(&pieces, get_fixed(&table, 4));
        assert_same(hash_of(bytes), hash);
        octets id = holder < 0 ? get_bytes(&table, 32) : hash;
        if (holder < 0)
            assert_int_equal(get_fixed(&table, 4), blob->n[BLOB_EPOCH]);
        if (!piece)
            continue;
        assert_int_equal(piece->n[PIECE_SIZE], bytes.n);
        bool is_fallback = imaxabs(piece->n[PIECE_VAULT]) >= (int64_t)1 << 61;
        assert_int_equal(piece->n[PIECE_VAULT] % ((int64_t)1 << 61), holder);
        assert_int_equal(piece->n[PIECE_CHECKSUM], holder ? short_hash(bytes) : 0);
        if (holder > 0 && !is_fallback)
            compare_object(s, blob, piece, bytes);
        else if (holder <= 0)
            assert_same(piece->b[PIECE_ID], id);
        live += bytes.n + table_row_bytes(holder);
        found++;
    }
    get_end(&pieces);
    assert_int_equal(blob->n[BLOB_SIZE], whole.n);
    assert_int_equal(blob->n[BLOB_LIVE], live);
    return found;
}

void page_compare_with_stores(const page_state *s) {
    compare_copies("config");
    compare_copies("journal/*/*");
    compare_copies("starts/*");
    compare_small_files(s);
    compare_snapshots(s);
    assert_int_equal(count_matching("repo/containers/*/*") + count_matching("repo/objects/*/*") +
                         count_matching("repo/wrapped/*/*"),
                     s->tables[BLOBS].count);
    size_t found = 0, placed = 0;
    each_row (blob, &s->tables[BLOBS]) {
        check_name(s, blob);
        found += compare_blob(s, blob);
    }
    each_row (piece, &s->tables[PIECES])
        placed += piece->n[PIECE_BLOB] != 0;
    assert_int_equal(found, placed);
}
