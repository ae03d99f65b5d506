/* From `config` to the state after the newest entry. */
#include "support/second_reader.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    octets hash, previous, changes;
    uint64_t generation, line_start, serial;
} page_entry;

/* The path of the second copy, unless that is missing. */
static const char *either_copy(const char *name) {
    const char *second = spell("repo/spare/%s", name);
    return access(second, F_OK) == 0 ? second : spell("repo/%s", name);
}

static void read_config(page_state *s) {
    octets config = load_json(either_copy("config"), "repository", 2);
    s->repository = json_bytes(config, "id");
    s->single_writer = strstr(as_text(config), "\"single_writer\": true") != NULL;
    s->is_mirror = strstr(as_text(config), "\"mirror\": true") != NULL;
    const uint8_t version = 2, flag = (uint8_t)(s->single_writer + 2 * s->is_mirror);
    octets covered = joined(joined((octets){&version, 1}, s->repository), (octets){&flag, 1});
    assert_same(json_bytes(config, "checksum"), slice(hash_of(covered), 0, 8));
}

/* Takes the envelope and the repository's id off the front, and returns the checksum. */
static octets get_envelope(const page_state *s, octets *in, const char *magic) {
    octets header = slice(*in, 0, 5);
    get_header(in, magic);
    octets checksum = get_bytes(in, 32);
    assert_same(checksum, hash_of(joined(header, *in)));
    assert_same(get_bytes(in, 32), s->repository);
    return checksum;
}

static page_entry read_entry(const page_state *s, uint64_t number) {
    const char *digits = spell("%010" PRIu64, number);
    const char *name = spell("journal/%.7s/%s", digits, digits);
    const char **paths = matching(spell("repo/spare/%s*", name));
    if (!paths[0])
        paths = matching(spell("repo/%s*", name));
    if (!paths[0] || paths[1]) {
        fail_msg("the journal has a gap or a fork at %s", name);
        return (page_entry){0};
    }

    octets in = load(paths[0]);
    page_entry e = {.hash = get_envelope(s, &in, "RJNL")};
    assert_string_equal(strrchr(paths[0], '/') + 1,
                        s->single_writer ? spell("%s-%s", digits, in_hex(e.hash)) : digits);
    assert_int_equal(get_var(&in), number);
    e.previous = get_bytes(&in, 32);
    e.generation = get_var(&in);
    e.line_start = get_var(&in);
    assert_in_range(get_svar(&in), time(NULL) - 86400, time(NULL) + 86400);
    e.serial = get_var(&in);
    e.changes = in;
    return e;
}

static uint64_t highest_number(const char *pattern) {
    uint64_t highest = 0;
    for (const char **path = matching(pattern); *path; path++)
        highest = strtoull(strrchr(*path, '/') + 1, NULL, 10);
    return highest;
}

typedef struct {
    const char *folder;
    uint64_t entry, tag, parts;
    octets entry_hash;
} page_image;

static void load_image(page_state *s, page_image image) {
    for (uint64_t part = 0; part < image.parts; part++) {
        octets in = load(either_copy(spell("%s/%010" PRIu64 "-%016" PRIx64 "-%010" PRIu64, image.folder,
                                           image.entry, image.tag, part)));
        get_envelope(s, &in, "RIMG");
        assert_int_equal(get_var(&in), image.entry);
        assert_same(get_bytes(&in, 32), image.entry_hash);
        assert_int_equal(get_fixed(&in, 8), image.tag);
        assert_int_equal(get_var(&in), part);
        assert_int_equal(get_var(&in), image.parts);
        while (in.n)
            load_section(s, get_blob(&in));
    }
    assert_int_equal(s->tables[COUNTERS].count, 1);
}

static void load_start(page_state *s, const page_entry *e) {
    octets in = e->changes;
    assert_same(e->previous, zeros);
    assert_int_equal(get_var(&in), 1);
    octets fields = get_blob(&in);
    get_end(&in);
    page_image image = {.folder = "starts", .entry = e->line_start, .entry_hash = zeros};
    image.tag = get_fixed(&fields, 8);
    image.parts = get_var(&fields);
    get_end(&fields);
    load_image(s, image);
    each_row (snapshot, &s->tables[SNAPSHOTS])
        assert_int_equal(snapshot->b[SNAPSHOT_ROOT].n, 0);
    s->changes[1]++;
}

static void compare_with_checkpoints(page_state *s, uint64_t number, octets hash) {
    for (const char **path = matching(spell("repo/checkpoints/%010" PRIu64 "-*-0000000000", number)); *path;
         path++) {
        page_image image = {.folder = "checkpoints", .entry = number, .entry_hash = hash};
        image.tag = strtoull(strchr(*path, '-') + 1, NULL, 16);
        image.parts = 1;
        page_state *stored = empty_state();
        stored->repository = s->repository;
        load_image(stored, image);
        each_row (name, &s->tables[TRASH]) {
            bool is_deleted = access(spell("repo/%s", as_text(name->b[KEY])), F_OK) != 0;
            if (is_deleted && !find_row(&stored->tables[TRASH], *name))
                add_row(&stored->tables[TRASH], *name);
        }
        assert_same_state(s, stored);
        each_row (snapshot, &stored->tables[SNAPSHOTS]) {
            octets vault = row_of(&s->tables[VAULTS], BY_NUMBER(snapshot->n[SNAPSHOT_VAULT]))->b[VAULT_ID];
            const char *name = spell("snapshots/%s/%s", in_hex(vault), in_hex(snapshot->b[SNAPSHOT_ID]));
            assert_same(hash_of(snapshot->b[SNAPSHOT_ROOT]),
                        row_of(&s->tables[SMALL_FILES], BY_BYTES(ASCII(name)))->b[FILE_HASH]);
        }
        s->checkpoints++;
    }
}

/* Returns the hash of the entry at which the mirror ends. */
static octets read_mirror_head(page_state *s) {
    const char **paths = matching("repo/mirror/*");
    assert_non_null(paths[0]);
    while (paths[1])
        paths++;
    octets in = load(*paths);
    assert_same(in, load(spell("repo/spare/%s", *paths + strlen("repo/"))));
    get_envelope(s, &in, "RMIR");
    s->newest_entry = get_var(&in);
    assert_int_equal(s->newest_entry, highest_number("repo/mirror/*"));
    octets hash = get_bytes(&in, 32);
    s->single_writer = get_bool(&in);
    assert_in_range(get_svar(&in), time(NULL) - 86400, time(NULL) + 86400);
    assert_int_equal(get_text(&in)[0], '/'); /* the address */
    assert_int_equal(get_text(&in)[0], '/'); /* the origin */
    assert_int_equal(get_var(&in), 0);       /* missing */
    assert_false(get_bool(&in));             /* lost */
    assert_int_equal(get_var(&in), s->newest_entry);
    assert_non_null(matching(spell("repo/checkpoints/%010" PRIu64 "-*", get_var(&in)))[0]);
    assert_true(get_var(&in) > 0); /* the inventory */
    get_fixed(&in, 8);
    get_end(&in);
    return hash;
}

const page_state *page_read_journal(void) {
    page_state *s = empty_state();
    read_config(s);
    uint64_t first = highest_number("repo/journal/*/*"), second = highest_number("repo/spare/journal/*/*");
    s->newest_entry = first > second ? first : second;
    octets head_hash = s->is_mirror ? read_mirror_head(s) : NOTHING;
    page_entry newest = read_entry(s, s->newest_entry), before = {0};
    assert_true(!s->is_mirror || same(newest.hash, head_hash));
    s->line_start = newest.line_start;
    for (uint64_t number = s->line_start; number <= s->newest_entry; number++) {
        page_entry e = read_entry(s, number);
        assert_true(e.generation == newest.generation && e.line_start == newest.line_start);
        if (number == s->line_start) {
            load_start(s, &e);
        } else {
            assert_same(e.previous, before.hash);
            for (octets in = e.changes; in.n;) {
                uint64_t kind = get_var(&in);
                apply_change(s, kind, get_blob(&in));
            }
        }
        s->tables[COUNTERS].rows[0].n[HIGHEST_SERIAL] = (int64_t)e.serial;
        compare_with_checkpoints(s, number, e.hash);
        before = e;
    }
    return s;
}

octets page_small_file(const page_state *s, const char *name) {
    const page_row *file = row_of(&s->tables[SMALL_FILES], BY_BYTES(ASCII(name)));
    const char *own = spell("repo/%s", name), *spare = spell("repo/%s", spare_name(name, file->n[FILE_TAG]));
    octets bytes = load(access(own, F_OK) == 0 ? own : spare);
    assert_same(hash_of(bytes), file->b[FILE_HASH]);
    return bytes;
}
