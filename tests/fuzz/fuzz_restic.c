/* All that a restic repository holds, as it is once it has been decrypted. */
#include "client/backup/sources/restic/routes.h"
#include "client/restic/key_file.h"
#include "client/restic/pack_list.h"
#include "client/restic/snapshot.h"
#include "fuzz/harness.h"

#include <zstd.h>

enum {
    TREE,
    SNAPSHOT,
    INDEX,
    PACK_HEADER,
    KEY_FILE,
    MASTER_KEY,
    CONFIG,
    ENCODED_FILE,
    SEALED,
    BLOB,
    CHOICES
};
enum { MOST_EXPANDED = 300000 };

#define ID "\"98ea6e4f216f2fb4b69fff9b3a44842c38686ca685f3f55dc48c5d3fb1107be4\""
#define BYTES_16 "\"AAAAAAAAAAAAAAAAAAAAAA==\""

static const char tree_text[] =
    "{\"nodes\":[{\"name\":\"a\",\"type\":\"dir\",\"mode\":2147484141,\"subtree\":" ID "},"
    "{\"name\":\"b\\\\xfe\\\\u00a0\\\\n\\\\101\",\"type\":\"file\",\"mode\":13631981,"
    "\"mtime\":\"2020-02-29T13:06:05.57-08:00\",\"uid\":1,\"gid\":2,\"user\":\"ann\",\"group\":\"lab\","
    "\"inode\":18446744073709551615,\"device_id\":5,\"size\":3,\"links\":2,\"error\":\"e\","
    "\"extended_attributes\":[{\"name\":\"user.x\",\"value\":\"MQ==\"}],\"generic_attributes\":{},"
    "\"content\":[" ID "]},"
    "{\"name\":\"l\",\"type\":\"symlink\",\"linktarget\":\"x\",\"linktarget_raw\":\"/w==\"},"
    "{\"name\":\"n\",\"type\":\"chardev\",\"device\":286338160,\"content\":null}]}\n";

static restic_tree earlier;
static restic_opener *opener;

/* With a key and a nonce of zeros, every text has one tag: the AES of zeros. Opening also encrypts. */
static void seal_with_zeros(span plain, buf *out) {
    static const uint8_t nonce[RESTIC_BLOCK];
    static const uint8_t tag[RESTIC_BLOCK] = {0x66, 0xe9, 0x4b, 0xd4, 0xef, 0x8a, 0x2c, 0x3b,
                                              0x88, 0x4c, 0xfa, 0x59, 0xca, 0x34, 0x2b, 0x2e};
    SCOPED(buf) framed = {0};
    buf_value(&framed, nonce);
    buf_add(&framed, plain);
    buf_value(&framed, tag);
    buf_value(out, nonce);
    EXPECT(restic_unseal(opener, buf_span(&framed), out) == OK);
    buf_value(out, tag);
}

void fuzz_start(void) {
    opener = restic_opener_new(&(restic_key){0});
    EXPECT(restic_tree_decode(span_text(tree_text), NULL, &earlier) == OK);
    seed_with(TREE, span_text(tree_text));
    seed_with(SNAPSHOT,
              span_text("{\"time\":\"2020-01-02T03:04:05.6+05:30\",\"tree\":" ID
                        ",\"paths\":[\"/x/a\",\"C:\\\\a\\\\l\"],\"hostname\":\"h\",\"username\":\"u\","
                        "\"tags\":[\"t\"]}"));
    seed_with(INDEX, span_text("{\"packs\":[{\"id\":" ID ",\"blobs\":[{\"id\":" ID
                               ",\"offset\":0,\"length\":40,\"uncompressed_length\":9}]}]}\n"));
    seed_with(INDEX, span_text("{\"supersedes\":[" ID "],\"packs\":[{\"id\":" ID ",\"blobs\":null}]}\n"));
    seed_with(INDEX, span_text("[{\"id\":" ID ",\"blobs\":[]}]\n"));
    seed_with(KEY_FILE, span_text("{\"kdf\":\"scrypt\",\"N\":2,\"r\":1,\"p\":1,\"salt\":" BYTES_16
                                  ",\"data\":" ID "}"));
    seed_with(MASTER_KEY, span_text("{\"mac\":{\"k\":" BYTES_16 ",\"r\":" BYTES_16 "},"
                                    "\"encrypt\":\"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\"}"));
    seed_with(CONFIG, span_text("{\"version\":2,\"id\":" ID "}"));

    SCOPED(buf) header = {0};
    buf_u32(&header, 40);
    buf_u8(&header, 2);
    buf_u32(&header, 40);
    buf_u32(&header, 9);
    buf_value(&header, (digest){0});
    seed_with(PACK_HEADER, buf_span(&header));

    uint8_t encoded[sizeof tree_text] = {2};
    size_t size = ZSTD_compress(encoded + 1, sizeof encoded - 1, tree_text, strlen(tree_text), 1);
    EXPECT(!ZSTD_isError(size));
    seed_with(ENCODED_FILE, (span){encoded, 1 + size});

    SCOPED(buf) blob = {0};
    SCOPED(buf) sealed = {0};
    buf_u32(&blob, (uint32_t)strlen(tree_text));
    buf_put(&blob, encoded + 1, size);
    seed_with(BLOB, buf_span(&blob));
    seal_with_zeros((span){encoded, 1 + size}, &sealed);
    seed_with(SEALED, buf_span(&sealed));
}

/* What the writer is given must be an entry that a reader takes. */
static void encode_node(const restic_node *child, buf *out) {
    touch((span){(const uint8_t *)child->blobs, child->blob_count * sizeof(digest)});
    EXPECT((child->state == NODE_WHOLE) == (*child->problem == '\0'));
    buf_var(out, child->state);
    buf_value(out, child->key);
    buf_blob(out, child->e.name);
    if (child->state == NODE_UNUSABLE)
        return;
    size_t start = out->n;
    entry_write(&child->e, FORMAT_NEWEST, out);
    reader in = reader_of((span){out->p + start, out->n - start});
    entry again;
    entry_read(&in, FORMAT_NEWEST, &again);
    EXPECT(rd_finish(&in, "an entry") == OK && entry_name_is_valid(again.name));
}

static bool encode_tree(span text, const restic_tree *known, buf *out) {
    SCOPED(restic_tree) tree = {0};
    if (!decoded(restic_tree_decode(text, known, &tree)))
        return false;
    for (size_t i = 0; i < tree.nodes.n; i++) {
        EXPECT(i == 0 || span_compare(tree.nodes.at[i - 1]->e.name, tree.nodes.at[i]->e.name) <= 0);
        encode_node(tree.nodes.at[i], out);
    }
    return true;
}

/* Neither short cut may change the outcome. A space in front makes it parse the whole document. */
static void try_tree(span text) {
    SCOPED(buf) fresh = {0};
    SCOPED(buf) with_earlier = {0};
    SCOPED(buf) spaced = {0};
    SCOPED(buf) whole = {0};
    bool is_valid = encode_tree(text, NULL, &fresh);
    EXPECT(encode_tree(text, &earlier, &with_earlier) == is_valid);
    EXPECT(span_equal(buf_span(&fresh), buf_span(&with_earlier)));
    buf_u8(&spaced, ' ');
    buf_add(&spaced, text);
    if (encode_tree(buf_span(&spaced), NULL, &whole))
        EXPECT(is_valid && span_equal(buf_span(&fresh), buf_span(&whole)));
}

static void try_snapshot(span text) {
    SCOPED(restic_snapshot) s = {0};
    if (!decoded(restic_snapshot_decode(text, &s)))
        return;
    EXPECT(s.zone.is_known && abs(s.zone.utc_offset) <= SNAPSHOT_MAX_UTC_OFFSET);
    EXPECT(s.time.nanoseconds < 1000000000);
    SCOPED(routes) r = routes_of(&s.paths);
    if (routes_only_pass(&r, span_text("/a"), &earlier))
        EXPECT(s.paths.n > 0);
    if (routes_may_pass(&r, span_text("/a")))
        EXPECT(!strings_has(&s.paths, "/a"));
}

static status check_blobs(void *context, const digest *pack, const packed_blobs *blobs) {
    (void)context;
    (void)pack;
    vec_each (blob, blobs)
        EXPECT(blob->sealed_size >= RESTIC_SEAL_OVERHEAD &&
               (uint64_t)blob->offset + blob->sealed_size <= UINT32_MAX);
    return OK;
}

static void try_pack_header(span bytes) {
    reader in = reader_of(bytes);
    uint32_t blob_bytes = rd_u32(&in);
    AUTO_FREE packed_blobs blobs = {0};
    if (decoded(restic_pack_header_decode(rd_take(&in, in.n), blob_bytes, &blobs)))
        EXPECT(check_blobs(NULL, NULL, &blobs) == OK);
}

static void try_key_file(span text) {
    enum { CHEAP = 64 };
    SCOPED(restic_key_file) file = {0};
    SCOPED(restic_key) key = {0};
    if (decoded(restic_key_file_decode(text, &file)) && file.n * file.r * file.p <= CHEAP)
        EXPECT(restic_key_file_open(&file, span_text("secret"), &key) == ERR_PASSPHRASE);
}

static void try_blob(span bytes) {
    reader in = reader_of(bytes);
    size_t expanded_size = rd_u32(&in) % MOST_EXPANDED;
    span stored = rd_take(&in, in.n);
    SCOPED(buf) sealed = {0};
    SCOPED(buf) out = {0};
    seal_with_zeros(stored, &sealed);
    if (decoded(restic_open_blob(opener, buf_span(&sealed), expanded_size, &out)))
        EXPECT(expanded_size ? out.n == expanded_size : span_equal(buf_span(&out), stored));
    else
        EXPECT(out.n == 0);
}

void fuzz_one(span input) {
    if (input.n == 0)
        return;
    span rest = {.p = input.p + 1, .n = input.n - 1};
    SCOPED(buf) out = {0};
    switch (input.p[0] % CHOICES) {
    case TREE:
        try_tree(rest);
        break;
    case SNAPSHOT:
        try_snapshot(rest);
        break;
    case INDEX:
        decoded(restic_index_file_decode(rest, check_blobs, NULL));
        break;
    case PACK_HEADER:
        try_pack_header(rest);
        break;
    case KEY_FILE:
        try_key_file(rest);
        break;
    case MASTER_KEY:
        decoded(restic_master_key_decode(rest, &(restic_key){0}));
        break;
    case CONFIG:
        decoded(restic_config_decode(rest, &(digest){0}));
        break;
    case ENCODED_FILE:
        if (decoded(restic_decode_file(opener, rest, MOST_EXPANDED, &out)))
            EXPECT(out.n <= GREATER(MOST_EXPANDED, rest.n));
        break;
    case SEALED:
        if (decoded(restic_open_file(opener, rest, MOST_EXPANDED, &out)))
            EXPECT(rest.n > RESTIC_SEAL_OVERHEAD && out.n <= GREATER(MOST_EXPANDED, rest.n));
        break;
    default:
        try_blob(rest);
    }
}
