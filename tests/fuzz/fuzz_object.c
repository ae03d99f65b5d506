/* Objects from the outside in: as stored, their bodies, their contents; and snapshots. */
#include "client/acl.h"
#include "format/snapshot.h"
#include "fuzz/harness.h"
#include "support/team.h"

/* CONTENT is followed by the version, the kind, the number of references, and the content. */
enum { STORED, BODY, CONTENT, EXTENT, SNAPSHOT, CHOICES };

static const object_key key = {.epoch = 1};
static codec zstd;
static team founded;
static vault_epoch epoch;

static void seed_object(const object *o) {
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    SCOPED(buf) input = {0};
    object_encode(o, &zstd, &head, &body);
    object_seal(&key, buf_span(&head), buf_span(&body), &input);
    seed_with(STORED, buf_span(&input));
    seed_with(BODY, buf_span(&body));
    input.n = 0;
    buf_u8(&input, o->version == FORMAT_2);
    buf_u8(&input, (uint8_t)(o->kind - 1));
    buf_u8(&input, (uint8_t)(o->objects.n + o->packages.n));
    buf_add(&input, buf_span(&o->content));
    seed_with(CONTENT, buf_span(&input));
}

static void seed_directory(object *o, uint8_t version) {
    SCOPED(buf) inner = {0};
    SCOPED(buf) nested = {0};
    entry_write(&(entry){.name = span_text("x"), .size = 1, .extents = 1, .marks = FILE_CHANGED}, FORMAT_2,
                &inner);
    entry_write(
        &(entry){.name = span_text("y"), .type = ENTRY_DIRECTORY, .nested = buf_span(&inner), .extents = 1},
        FORMAT_2, &nested);
    const entry entries[] = {
        {.name = span_text("a"), .size = 9, .holes = 2, .extents = 2, .link = {1, 2}},
        {.name = span_text("b"), .type = ENTRY_DIRECTORY, .has_object = true, .xattrs = span_text("\1n\1v")},
        {.name = span_text("c"), .type = ENTRY_SYMLINK, .target = span_text("../../../../../../../../../a")},
        {.name = span_text("d"), .type = ENTRY_BLOCK_DEVICE, .major = 8, .mtime = {-5, 7}},
        {.name = span_text("e"),
         .user = span_text("ann"),
         .group = span_text("lab"),
         .inode_flags = INODE_IMMUTABLE,
         .acl_names = span_text("\1\7\3dev")},
        {.name = span_text("f"),
         .type = ENTRY_DIRECTORY,
         .nested = buf_span(&nested),
         .extents = 1,
         .marks = DIRECTORY_BEHIND_LINK,
         .skipped = span_text("\1a\1b")},
    };
    object_reset(o, OBJECT_DIRECTORY);
    o->version = version;
    buf_var(&o->content, true);
    vec_push(&o->objects);
    vec_push(&o->objects);
    for (size_t i = 0; i < COUNT(entries); i++)
        entry_write(&entries[i], version, &o->content);
    seed_object(o);
}

static void seed_summary(object *o, uint8_t version) {
    SCOPED(summary) sum = {.host = "host",
                           .job = "job",
                           .origin = {"ann"},
                           .version = version,
                           .root = {.type = ENTRY_DIRECTORY, .has_object = true}};
    for (int i = 0; i < 8; i++)
        strings_add(&sum.paths, "/a/path/that/compresses");
    strings_add(&sum.tags, "tag");
    strings_add(&sum.missing, "/gone");
    summary_encode(&sum, o);
    seed_object(o);
}

static void seed_snapshot(uint8_t version, uint32_t signer, bool stands_in) {
    snapshot s = {.repository = founded.roster->repository,
                  .epoch = 1,
                  .roster_number = 1,
                  .signer = signer,
                  .time = {1 << 30, 1},
                  .version = version,
                  .zone = {true, 3600},
                  .has_job = true,
                  .stands_in = stands_in,
                  .original = {NAS, {1 << 29}}};
    snapshot_sign(&s, &founded.ids[signer].sign);
    SCOPED(buf) bytes = {0};
    snapshot_write(&s, &bytes);
    seed_with(SNAPSHOT, buf_span(&bytes));
}

/* A short run seldom finds a member's slot by mutation, so each member signs seeds of their own. */
static void seed_snapshots(uint8_t version) {
    for (uint32_t signer = ADMIN; signer < FIRST_ENROLLEE; signer++) {
        seed_snapshot(version, signer, false);
        seed_snapshot(version, signer, true);
    }
}

void fuzz_start(void) {
    static const extent list[] = {
        {EXTENT_CHUNK, 4096}, {EXTENT_HOLE, 1 << 30}, {EXTENT_CHUNK, 7}, {EXTENT_INLINE, 5}};
    static const extent bundled[] = {{EXTENT_CHUNK, 200, .chunk = {.bundle_size = 900}},
                                     {EXTENT_CHUNK, 300, .chunk = {.bundle_size = 900, .offset = 200}},
                                     {EXTENT_CHUNK, 400, .chunk = {.key = {{1}}}},
                                     {EXTENT_CHUNK, 100, .chunk = {.bundle_size = 900, .offset = 800}}};
    founded = team_founded();
    epoch_prepare(&epoch, &founded, NULL, "lab", ALICE, "bob");
    epoch_issue(&epoch, &founded, NULL, ALICE);
    SCOPED(object) o = {0};
    for (uint8_t version = FORMAT_1; version <= (uint8_t)FORMAT_2; version++) {
        seed_directory(&o, version);
        seed_summary(&o, version);
        seed_snapshots(version);
        recipe_encode(list, COUNT(list), version, &o);
        seed_object(&o);
    }
    recipe_encode(bundled, COUNT(bundled), FORMAT_2, &o);
    seed_object(&o);
    SCOPED(buf) file = {0};
    entry_write(&(entry){.name = span_text("a"), .size = 1000, .extents = COUNT(bundled)}, FORMAT_2, &file);
    listing_encode_with_recipe(buf_span(&file), &o);
    seed_object(&o);
    substitution_encode(&(digest){{3}}, bundled, COUNT(bundled), &o);
    seed_object(&o);
    for (object_kind kind = OBJECT_DIRECTORY_INDEX; kind <= OBJECT_RECIPE_INDEX; kind += 2) {
        object_reset(&o, kind);
        index_append(&o, &(branch){.first_name = span_text("a"), .size = 1});
        index_append(&o, &(branch){.first_name = span_text("m"), .size = 1 << 30});
        seed_object(&o);
    }
    SCOPED(buf) bytes = {0};
    extent_write(list, &bytes);
    seed_with(EXTENT, buf_span(&bytes));
}

static void try_rare_fields(const entry *e) {
    touch(e->user);
    touch(e->group);
    EXPECT(!e->inode_flags || e->type == ENTRY_FILE || e->type == ENTRY_DIRECTORY);
    EXPECT(!(e->marks & DIRECTORY_NOT_SAVED) || (e->marks & DIRECTORY_PARTIAL));
    reader in = reader_of(e->skipped);
    for (span name; skipped_next(&in, &name);)
        EXPECT(entry_name_is_valid(name));
    EXPECT(!in.bad);
    AUTO_FREE acl_name_index names = acl_name_index_of(e->acl_names);
    vec_each (named, &names)
        touch(named->name);
}

static void try_entries(const listing *l, bool is_nested) {
    vec_each (e, &l->entries) {
        AUTO_FREE char *name = xstrndup(e->name.p, e->name.n);
        EXPECT(*name && strlen(name) == e->name.n && !strchr(name, '/') && strcmp(name, "..") != 0);
        EXPECT(e == l->entries.at || span_compare(e[-1].name, e->name) < 0);
        EXPECT(e->first_extent + e->extents <= l->extent_count && e->holes <= e->size);
        EXPECT(entry_type_of(entry_format(e->type)) == e->type && !(is_nested && e->has_object));
        touch(e->target);
        touch(e->xattrs);
        try_rare_fields(e);
        SCOPED(listing) inner = {0};
        if (e->nested.n && decoded(listing_decode_nested(e, &inner))) {
            EXPECT(inner.extent_count <= l->extent_count);
            try_entries(&inner, true);
        }
    }
}

static void try_listing(const object *o) {
    SCOPED(listing) l = {0};
    if (!decoded(listing_decode(o, &l)))
        return;
    EXPECT(o->kind == OBJECT_DIRECTORY || o->kind == OBJECT_DIRECTORY_WITH_RECIPE);
    try_entries(&l, false);
}

static void try_recipe(const object *o) {
    AUTO_FREE extents list = {0};
    if (!decoded(recipe_decode(o, &list)))
        return;
    vec_each (x, &list)
        EXPECT(x->kind != EXTENT_CHUNK || x->chunk.offset + x->size <= extent_package_content(x));
    AUTO_FREE extents again = {0};
    SCOPED(object) copy = {0};
    recipe_encode(list.at, list.n, o->version, &copy);
    INSIST(recipe_decode(&copy, &again));
    EXPECT(holds_recipe(o) && again.n == list.n);
    EXPECT(memcmp(again.at, list.at, list.n * sizeof(extent)) == 0);
}

static void try_substitution(const object *o) {
    AUTO_FREE extents list = {0};
    digest replaced;
    if (!decoded(substitution_decode(o, &replaced, &list)))
        return;
    EXPECT(o->kind == OBJECT_SUBSTITUTION);
    vec_each (x, &list)
        EXPECT(x->kind == EXTENT_CHUNK && x->chunk.offset + x->size <= extent_package_content(x));
}

static void try_index(const object *o) {
    AUTO_FREE branches list = {0};
    if (!decoded(index_decode(o, &list)))
        return;
    SCOPED(object) copy = {.kind = o->kind};
    vec_each (b, &list)
        index_append(&copy, b);
    EXPECT(o->kind == OBJECT_DIRECTORY_INDEX || o->kind == OBJECT_RECIPE_INDEX);
    EXPECT(span_equal(buf_span(&copy.content), buf_span(&o->content)));
}

static void try_content(reader *in) {
    SCOPED(object) o = {.version = rd_u8(in) % 2 ? FORMAT_2 : FORMAT_1};
    o.kind = (object_kind)(rd_u8(in) % OBJECT_DIRECTORY_WITH_RECIPE + 1);
    for (uint8_t n = rd_u8(in); n; n--)
        vec_push(refers_to_packages(o.kind) ? &o.packages : &o.objects)->b[0] = n;
    /* No spare capacity, which would hide a read past the end. */
    o.content = (buf){xcalloc(in->n, 1), in->n, in->n};
    rd_copy(in, o.content.p, o.content.n);
    try_listing(&o);
    try_recipe(&o);
    try_substitution(&o);
    try_index(&o);
    SCOPED(summary) s = {0};
    if (decoded(summary_decode(&o, &s)))
        EXPECT(o.kind == OBJECT_SNAPSHOT && s.root.type == ENTRY_DIRECTORY);
}

static void try_body(const object_view *view, span body) {
    SCOPED(object) o = {0};
    if (decoded(object_decode(view, body, &zstd, &o)))
        EXPECT(o.content.n <= OBJECT_MAX_CONTENT && o.packages.n == view->package_count);
}

static void try_stored(span bytes) {
    object_view view;
    SCOPED(buf) body = {0};
    if (!decoded(object_parse(bytes, &view)))
        return;
    touch(view.head);
    try_body(&view, view.sealed);
    if (decoded(object_unseal(&key, &view, &body)))
        EXPECT(view.epoch == key.epoch);
}

static void try_extent(reader *in) {
    extent x = {0};
    extent_read(in, &x);
    if (in->bad)
        return;
    SCOPED(buf) again = {0};
    extent_write(&x, &again);
    extent back;
    reader written = reader_of(buf_span(&again));
    extent_read(&written, &back);
    INSIST(rd_finish(&written, "the extent"));
    EXPECT(back.kind == x.kind && back.size == x.size && memcmp(back.bytes, x.bytes, INLINE_MAX) == 0);
}

/* Alice owns the vault, and is its only writer. An admin may only sign a stand-in there. */
static bool has_rightful_signer(const snapshot *s) {
    bool is_by_admin = s->signer == ADMIN || s->signer == DAVE;
    return s->signer == ALICE || (is_by_admin && s->stands_in);
}

static void try_snapshot(span bytes) {
    snapshot s;
    if (!decoded(snapshot_decode(bytes, &s)))
        return;
    SCOPED(buf) again = {0};
    snapshot_write(&s, &again);
    EXPECT(span_equal(buf_span(&again), bytes) && bytes.n <= SNAPSHOT_MAX_BYTES);
    EXPECT(timestamp_compare(snapshot_first_arrival(&s).received, s.received) <= 0);
    s.vault = s.record = epoch.record.hash;
    snapshot_sign(&s, &founded.ids[s.signer % FIRST_ENROLLEE].sign);
    if (decoded(snapshot_verify(&s, &epoch.record, founded.roster)))
        EXPECT(has_rightful_signer(&s) && s.epoch == 1);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    int choice = rd_u8(&in) % CHOICES;
    if (choice == STORED)
        try_stored(rd_take(&in, in.n));
    else if (choice == BODY)
        try_body(&(object_view){.kind = OBJECT_DIRECTORY}, rd_take(&in, in.n));
    else if (choice == CONTENT)
        try_content(&in);
    else if (choice == EXTENT)
        try_extent(&in);
    else
        try_snapshot(rd_take(&in, in.n));
}
