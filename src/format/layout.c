#include "format/layout.h"

#include "base/text.h"
#include "crypto/seal.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define DAMAGED_PREFIX "damaged/"
#define KEYS_PREFIX "keys/"
#define SPARE_PREFIX "spare/"
#define UNFINISHED_MARK ".tmp-"
#define HEX_DIGITS "0123456789abcdef"

enum {
    NUMBER_DIGITS = 10,
    HASH_DIGITS = 2 * sizeof(digest),
    RANDOM_DIGITS = 32,
    SIZE_DIGITS = 8,
    UNFINISHED_DIGITS = 8,
    TAG_DIGITS = 16,
    THOUSANDS_DIGITS = 7,
    SHARD_DIGITS = 2,
    CURSOR_DIGITS = 7,
    CURSOR_BITS = 4 * CURSOR_DIGITS,
};

/* The shape of each kind of name. A capital letter stands for a field:
 *   V  a vault's id        N  a number of ten digits     H  a hash
 *   R  the random part     S  the first two digits of R  G  a tag
 *   T  the thousands of N  I  the number of a part */
static const char *const shapes[] = {
    [BLOB_FOREIGN] = "",
    [BLOB_AUTHORITY] = "keys/authority/N",
    [BLOB_ROSTER] = "keys/rosters/N",
    [BLOB_KEYRING] = "keys/members/N-H",
    [BLOB_DERIVATION] = "keys/derivation/N",
    [BLOB_RECORD] = "keys/vaults/V/records/N",
    [BLOB_STATE] = "keys/vaults/V/state/N-H",
    [BLOB_CONTAINER] = "containers/S/R",
    [BLOB_PACK] = "objects/V/N-R",
    [BLOB_WRAPPED] = "wrapped/V/N-R",
    [BLOB_SNAPSHOT] = "snapshots/V/H",
    [BLOB_PROBE] = "probe-G",
    [BLOB_ENTRY] = "journal/T/N",
    [BLOB_HASHED_ENTRY] = "journal/T/N-H",
    [BLOB_START] = "starts/N-G-I",
    [BLOB_CHECKPOINT] = "checkpoints/N-G-I",
    [BLOB_ACCESS_BATCH] = "keys/access/T/N",
    [BLOB_ACCESS_DRAFT] = "access/G",
    [BLOB_MIRROR_HEAD] = "mirror/N-G",
    [BLOB_MIRROR_NOTE] = "mirrors/H",
    [BLOB_SITE_LABEL] = "dispersal/label",
    [BLOB_MISSED_NOTE] = "dispersal/missed/N",
    [BLOB_RESERVE] = "reserve",
    [BLOB_CONFIG] = "config",
};

const char *const layout_roots[LAYOUT_ROOT_COUNT] = {KEYS_PREFIX,  "containers/", "objects/",
                                                     "snapshots/", "journal/",    SPARE_PREFIX};

const char *const layout_folders[LAYOUT_FOLDER_COUNT] = {
    "containers/", "objects/",   "wrapped/", DAMAGED_PREFIX, "snapshots/", KEYS_PREFIX,
    "starts/",     SPARE_PREFIX, "journal/", "checkpoints/", "access/",    "mirrors/"};

typedef struct {
    const digest *vault, *hash;
    uint32_t number, part;
    uint64_t tag;
    const char *random; /* in hex */
} name_fields;

PRINTF(2) static void append(blob_name *name, const char *format, ...) {
    size_t used = strlen(name->s);
    va_list args;
    va_start(args, format);
    vsnprintf(name->s + used, sizeof name->s - used, format, args);
    va_end(args);
}

static blob_name build(blob_kind kind, name_fields fields) {
    blob_name name = {0};
    for (const char *symbol = shapes[kind]; *symbol; symbol++) {
        switch (*symbol) {
        case 'V':
            append(&name, "%s", hex_id(fields.vault).s);
            break;
        case 'H':
            append(&name, "%s", hex_id(fields.hash).s);
            break;
        case 'N':
            append(&name, "%0*u", NUMBER_DIGITS, fields.number);
            break;
        case 'S':
            append(&name, "%.*s", SHARD_DIGITS, fields.random);
            break;
        case 'T':
            append(&name, "%0*u", THOUSANDS_DIGITS, fields.number / 1000);
            break;
        case 'I':
            append(&name, "%0*u", NUMBER_DIGITS, fields.part);
            break;
        case 'G':
            append(&name, "%0*" PRIx64, TAG_DIGITS, fields.tag);
            break;
        case 'R':
            append(&name, "%s", fields.random);
            break;
        default:
            append(&name, "%c", *symbol);
        }
    }
    return name;
}

static phrase random_hex(size_t digits) {
    uint8_t bytes[RANDOM_DIGITS / 2];
    random_bytes(bytes, digits / 2);
    return hex_of((span){bytes, digits / 2});
}

blob_name layout_authority(uint32_t number) {
    return build(BLOB_AUTHORITY, (name_fields){.number = number});
}

blob_name layout_roster(uint32_t number) {
    return build(BLOB_ROSTER, (name_fields){.number = number});
}

blob_name layout_keyring(uint32_t roster_number, const digest *hash) {
    return build(BLOB_KEYRING, (name_fields){.number = roster_number, .hash = hash});
}

blob_name layout_derivation(uint32_t slot) {
    return build(BLOB_DERIVATION, (name_fields){.number = slot});
}

blob_name layout_record(const digest *vault, uint32_t epoch) {
    return build(BLOB_RECORD, (name_fields){.vault = vault, .number = epoch});
}

blob_name layout_state(const digest *vault, uint32_t epoch, const digest *hash) {
    return build(BLOB_STATE, (name_fields){.vault = vault, .number = epoch, .hash = hash});
}

blob_name layout_snapshot(const digest *vault, const digest *id) {
    return build(BLOB_SNAPSHOT, (name_fields){.vault = vault, .hash = id});
}

blob_name layout_new_container(void) {
    phrase random = random_hex(RANDOM_DIGITS);
    return build(BLOB_CONTAINER, (name_fields){.random = random.s});
}

blob_name layout_new_pack(const digest *vault, uint32_t epoch) {
    phrase random = random_hex(RANDOM_DIGITS);
    return build(BLOB_PACK, (name_fields){.vault = vault, .number = epoch, .random = random.s});
}

blob_name layout_new_wrapped(const digest *vault, uint32_t epoch) {
    phrase random = random_hex(RANDOM_DIGITS);
    return build(BLOB_WRAPPED, (name_fields){.vault = vault, .number = epoch, .random = random.s});
}

blob_name layout_with_size(blob_name name, uint32_t size) {
    name.s[strlen(name.s) - SIZE_DIGITS] = '\0';
    append(&name, "%0*x", SIZE_DIGITS, size);
    return name;
}

blob_name layout_new_probe(void) {
    uint64_t tag;
    random_bytes(&tag, sizeof tag);
    return build(BLOB_PROBE, (name_fields){.tag = tag});
}

blob_name layout_entry(uint32_t number, const digest *hash) {
    return build(hash ? BLOB_HASHED_ENTRY : BLOB_ENTRY, (name_fields){.number = number, .hash = hash});
}

blob_name layout_image_part(blob_kind kind, uint32_t entry, uint64_t tag, uint32_t part) {
    return build(kind, (name_fields){.number = entry, .tag = tag, .part = part});
}

blob_name layout_access_batch(uint32_t number) {
    return build(BLOB_ACCESS_BATCH, (name_fields){.number = number});
}

blob_name layout_access_draft(uint64_t tag) {
    return build(BLOB_ACCESS_DRAFT, (name_fields){.tag = tag});
}

blob_name layout_mirror_head(uint32_t entry, uint64_t tag) {
    return build(BLOB_MIRROR_HEAD, (name_fields){.number = entry, .tag = tag});
}

blob_name layout_mirror_note(const digest *hash_of_address) {
    return build(BLOB_MIRROR_NOTE, (name_fields){.hash = hash_of_address});
}

blob_name layout_site_label(void) {
    return layout_copy(shapes[BLOB_SITE_LABEL]);
}

blob_name layout_missed_note(uint32_t share) {
    return build(BLOB_MISSED_NOTE, (name_fields){.number = share});
}

blob_name layout_container_folder(uint32_t number) {
    blob_name folder = layout_prefix(BLOB_CONTAINER, NULL);
    append(&folder, "%0*x/", SHARD_DIGITS, number);
    return folder;
}

blob_name layout_key_files(void) {
    return layout_copy(KEYS_PREFIX);
}

blob_name layout_reserve(void) {
    return layout_copy(shapes[BLOB_RESERVE]);
}

blob_name layout_config(void) {
    return layout_copy(shapes[BLOB_CONFIG]);
}

blob_name layout_move_note(move_end end) {
    return layout_copy(end == MOVE_FROM ? "moving-from" : "moving-to");
}

blob_name layout_move_claim(void) {
    return layout_copy("moving-in");
}

blob_name layout_spare(const char *name) {
    blob_name spare = {SPARE_PREFIX};
    append(&spare, "%s", name);
    return spare;
}

blob_name layout_tagged_spare(const char *name, uint64_t tag) {
    blob_name spare = layout_spare(name);
    append(&spare, "-%0*" PRIx64, TAG_DIGITS, tag);
    return spare;
}

blob_name layout_damaged(const char *name) {
    blob_name aside = {DAMAGED_PREFIX};
    append(&aside, "%s", name);
    return aside;
}

blob_name layout_copy(const char *name) {
    blob_name copy = {0};
    append(&copy, "%s", name);
    return copy;
}

static bool is_field(char symbol) {
    return symbol >= 'A' && symbol <= 'Z';
}

/* A prefix is the shape up to its first unknown field, cut back to a whole directory. */
blob_name layout_prefix(blob_kind kind, const digest *vault) {
    blob_name prefix = {0};
    for (const char *symbol = shapes[kind]; *symbol; symbol++) {
        if (*symbol == 'V' && vault)
            append(&prefix, "%s", hex_id(vault).s);
        else if (is_field(*symbol))
            break;
        else
            append(&prefix, "%c", *symbol);
    }
    const char *last_slash = strrchr(prefix.s, '/');
    prefix.s[last_slash ? last_slash - prefix.s + 1 : 0] = 0;
    return prefix;
}

/* The take_ functions read one field at `*at` and move past it. They return false if it is not there. */

static bool take_digits(const char **at, const char *alphabet, size_t count, phrase *out) {
    if (strspn(*at, alphabet) < count)
        return false;
    memcpy(out->s, *at, count);
    out->s[count] = 0;
    *at += count;
    return true;
}

static bool take_hash(const char **at, digest *out) {
    phrase hex;
    return take_digits(at, HEX_DIGITS, HASH_DIGITS, &hex) && hex_decode(hex.s, out, sizeof *out);
}

static bool take_number(const char **at, uint32_t *out) {
    phrase digits;
    if (!take_digits(at, "0123456789", NUMBER_DIGITS, &digits))
        return false;
    uint64_t number = strtoull(digits.s, NULL, 10);
    *out = (uint32_t)number;
    return number <= UINT32_MAX;
}

static bool take_tag(const char **at, uint64_t *out) {
    phrase digits;
    if (!take_digits(at, HEX_DIGITS, TAG_DIGITS, &digits))
        return false;
    *out = strtoull(digits.s, NULL, 16);
    return true;
}

static bool take_character(const char **at, char wanted) {
    if (**at != wanted)
        return false;
    ++*at;
    return true;
}

bool layout_is_small_file(blob_kind kind) {
    return kind == BLOB_SNAPSHOT || starts_with(shapes[kind], KEYS_PREFIX);
}

/* The spare copy of a file that an entry names ends in a tag. The others, and all first copies, have none. */
static bool matches_ending(const char *rest, parsed_name *out) {
    if (out->is_spare && layout_is_small_file(out->kind))
        return take_character(&rest, '-') && take_tag(&rest, &out->tag) && out->tag && !*rest;
    return !*rest;
}

static bool matches_shape(const char *name, const char *shape, parsed_name *out) {
    phrase shard = {0}, thousands = {0}, random;
    bool matches = true;
    for (const char *symbol = shape; *symbol && matches; symbol++) {
        switch (*symbol) {
        case 'V':
            matches = take_hash(&name, &out->vault);
            break;
        case 'H':
            matches = take_hash(&name, &out->hash);
            break;
        case 'N':
            matches = starts_with(name, thousands.s) && take_number(&name, &out->number);
            break;
        case 'S':
            matches = take_digits(&name, HEX_DIGITS, SHARD_DIGITS, &shard);
            break;
        case 'R':
            matches =
                take_digits(&name, HEX_DIGITS, RANDOM_DIGITS, &random) && starts_with(random.s, shard.s);
            break;
        case 'T':
            matches = take_digits(&name, "0123456789", THOUSANDS_DIGITS, &thousands);
            break;
        case 'I':
            matches = take_number(&name, &out->part);
            break;
        case 'G':
            matches = take_tag(&name, &out->tag);
            break;
        default:
            matches = take_character(&name, *symbol);
        }
    }
    return matches && matches_ending(name, out);
}

parsed_name layout_parse(const char *name) {
    bool set_aside = starts_with(name, DAMAGED_PREFIX);
    if (set_aside)
        name += strlen(DAMAGED_PREFIX);
    bool is_spare = !set_aside && starts_with(name, SPARE_PREFIX);
    if (is_spare)
        name += strlen(SPARE_PREFIX);
    for (size_t kind = BLOB_FOREIGN + 1; kind < COUNT(shapes); kind++) {
        parsed_name parsed = {.kind = (blob_kind)kind, .set_aside = set_aside, .is_spare = is_spare};
        if (matches_shape(name, shapes[kind], &parsed))
            return parsed;
    }
    return (parsed_name){.kind = BLOB_FOREIGN};
}

blob_name layout_original(const char *name) {
    parsed_name parsed = layout_parse(name);
    if (!parsed.is_spare)
        return layout_copy(name);
    blob_name original = layout_copy(name + strlen(SPARE_PREFIX));
    if (layout_is_small_file(parsed.kind))
        *strrchr(original.s, '-') = 0;
    return original;
}

bool layout_is_in_key_store(const char *name) {
    return !layout_holds_pieces(name) && !layout_is_under(name, BLOB_SNAPSHOT) &&
           !starts_with(name, DAMAGED_PREFIX);
}

bool layout_is_under(const char *name, blob_kind kind) {
    return starts_with(name, layout_prefix(kind, NULL).s);
}

bool layout_holds_pieces(const char *name) {
    return layout_is_under(name, BLOB_CONTAINER) || layout_is_under(name, BLOB_PACK) ||
           layout_is_under(name, BLOB_WRAPPED);
}

static const char *without_prefix(const char *name, const char *prefix) {
    return starts_with(name, prefix) ? name + strlen(prefix) : name;
}

bool layout_is_private(const char *name) {
    return layout_is_under(without_prefix(without_prefix(name, DAMAGED_PREFIX), SPARE_PREFIX),
                           BLOB_AUTHORITY);
}

bool layout_is_of_one_site(const char *name) {
    return layout_is_under(without_prefix(name, SPARE_PREFIX), BLOB_SITE_LABEL);
}

bool layout_could_be_blob(const char *name) {
    return !strchr(name, '.') && strlen(name) < sizeof(blob_name);
}

bool layout_has_random_ending(const char *name) {
    size_t length = strlen(name);
    if (strchr(name, '.') || length <= RANDOM_DIGITS)
        return false;
    return strspn(name + length - RANDOM_DIGITS, HEX_DIGITS) == RANDOM_DIGITS;
}

static const char *last_component(const char *name) {
    const char *slash = strrchr(name, '/');
    return slash ? slash + 1 : name;
}

uint64_t layout_leading_number(const char *name) {
    return strtoull(last_component(name), NULL, 10);
}

bool layout_trailing_hash(const char *name, digest *out) {
    const char *component = last_component(name);
    const char *dash = strchr(component, '-');
    return hex_decode(dash ? dash + 1 : component, out, sizeof *out);
}

blob_name layout_new_unfinished_suffix(void) {
    blob_name suffix = {UNFINISHED_MARK};
    append(&suffix, "%s", random_hex(UNFINISHED_DIGITS).s);
    return suffix;
}

size_t layout_unfinished_stem(const char *name) {
    const char *mark = strstr(name, UNFINISHED_MARK);
    return mark ? (size_t)(mark - name) : SIZE_MAX;
}

uint64_t layout_cursor_of_epoch(uint32_t epoch) {
    return (uint64_t)epoch << CURSOR_BITS;
}

uint64_t layout_cursor_of_pack(const char *name, uint32_t epoch) {
    const char *dash = strrchr(name, '-');
    const char *random = dash ? dash + 1 : "";
    phrase start;
    if (!take_digits(&random, HEX_DIGITS, CURSOR_DIGITS, &start))
        return layout_cursor_of_epoch(epoch);
    return layout_cursor_of_epoch(epoch) | strtoull(start.s, NULL, 16);
}

blob_name layout_name_at_cursor(const digest *vault, uint64_t cursor) {
    phrase start;
    snprintf(start.s, sizeof start.s, "%0*x", CURSOR_DIGITS, (uint32_t)cursor % (1U << CURSOR_BITS));
    uint32_t epoch = (uint32_t)(cursor >> CURSOR_BITS);
    return build(BLOB_PACK, (name_fields){.vault = vault, .number = epoch, .random = start.s});
}
