/* Objects from the outside in: as stored, their bodies, their contents; and snapshots. */
#include "format/snapshot.h"
#include "fuzz/harness.h"
#include "support/team.h"

/* CONTENT is followed by the kind, the number of references, and the content. */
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
    buf_u8(&input, (uint8_t)(o->kind - 1));
    buf_u8(&input, (uint8_t)(o->objects.n + o->packages.n));
    buf_add(&input, buf_span(&o->content));
    seed_with(CONTENT, buf_span(&input));
}

static void seed_directory(object *o) {
    const entry entries[] = {
        {.name = span_text("a"), .size = 9, .holes = 2, .extents = 2, .link = {1, 2}},
        {.name = span_text("b"), .type = ENTRY_DIRECTORY, .has_object = true, .xattrs = span_text("\1n\1v")},
        {.name = span_text("c"), .type = ENTRY_SYMLINK, .target = span_text("../../../../../../../../../a")},
        {.name = span_text("d"), .type = ENTRY_BLOCK_DEVICE, .major = 8, .mtime = {-5, 7}},
    };
    object_reset(o, OBJECT_DIRECTORY);
    buf_var(&o->content, true);
    vec_push(&o->objects);
    vec_push(&o->objects);
    for (size_t i = 0; i < COUNT(entries); i++)
        entry_write(&entries[i], FORMAT_1, &o->content);
    seed_object(o);
}

static void seed_snapshot(object *o) {
    SCOPED(summary) sum = {.host = "host", .root = {.type = ENTRY_DIRECTORY, .has_object = true}};
    for (int i = 0; i < 8; i++)
        strings_add(&sum.paths, "/a/path/that/compresses");
    strings_add(&sum.tags, "tag");
    summary_encode(&sum, o);
    seed_object(o);
    snapshot s = {.repository = founded.roster->repository,
                  .epoch = 1,
                  .roster_number = 1,
                  .signer = ALICE,
                  .time = {1 << 30, 1}};
    SCOPED(buf) bytes = {0};
    snapshot_write(&s, &bytes);
    seed_with(SNAPSHOT, buf_span(&bytes));
}

void fuzz_start(void) {
    static const extent list[] = {
        {EXTENT_CHUNK, 4096}, {EXTENT_HOLE, 1 << 30}, {EXTENT_CHUNK, 7}, {EXTENT_INLINE, 5}};
    founded = team_founded();
    epoch_prepare(&epoch, &founded, NULL, "lab", ALICE, "bob");
    epoch_issue(&epoch, &founded, NULL, ALICE);
    SCOPED(object) o = {0};
    seed_directory(&o);
    seed_snapshot(&o);
    recipe_encode(list, COUNT(list), FORMAT_1, &o);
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

static void try_listing(const object *o) {
    SCOPED(listing) l = {0};
    if (!decoded(listing_decode(o, &l)))
        return;
    EXPECT(o->kind == OBJECT_DIRECTORY);
    vec_each (e, &l.entries) {
        AUTO_FREE char *name = xstrndup(e->name.p, e->name.n);
        EXPECT(*name && strlen(name) == e->name.n && !strchr(name, '/') && strcmp(name, "..") != 0);
        EXPECT(e == l.entries.at || span_compare(e[-1].name, e->name) < 0);
        EXPECT(e->first_extent + e->extents <= l.extent_count && e->holes <= e->size);
        EXPECT(entry_type_of(entry_format(e->type)) == e->type);
        touch(e->target);
        touch(e->xattrs);
    }
}

static void try_recipe(const object *o) {
    AUTO_FREE extents list = {0};
    if (!decoded(recipe_decode(o, &list)))
        return;
    AUTO_FREE extents again = {0};
    SCOPED(object) copy = {0};
    recipe_encode(list.at, list.n, FORMAT_1, &copy);
    INSIST(recipe_decode(&copy, &again));
    EXPECT(o->kind == OBJECT_RECIPE && again.n == list.n);
    EXPECT(memcmp(again.at, list.at, list.n * sizeof(extent)) == 0);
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
    SCOPED(object) o = {.kind = (object_kind)(rd_u8(in) % OBJECT_RECIPE_INDEX + 1)};
    for (uint8_t n = rd_u8(in); n; n--)
        vec_push(o.kind == OBJECT_RECIPE ? &o.packages : &o.objects)->b[0] = n;
    /* No spare capacity, which would hide a read past the end. */
    o.content = (buf){xcalloc(in->n, 1), in->n, in->n};
    rd_copy(in, o.content.p, o.content.n);
    try_listing(&o);
    try_recipe(&o);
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
    const uint8_t *start = in->p;
    extent_read(in, &x);
    if (in->bad)
        return;
    SCOPED(buf) again = {0};
    extent_write(&x, &again);
    EXPECT(span_equal(buf_span(&again), (span){start, (size_t)(in->p - start)}));
}

static void try_snapshot(span bytes) {
    snapshot s;
    if (!decoded(snapshot_decode(bytes, &s)))
        return;
    SCOPED(buf) again = {0};
    snapshot_write(&s, &again);
    EXPECT(span_equal(buf_span(&again), bytes) && bytes.n <= SNAPSHOT_MAX_BYTES);
    s.vault = s.record = epoch.record.hash;
    snapshot_sign(&s, &founded.ids[s.signer % FIRST_ENROLLEE].sign);
    if (decoded(snapshot_verify(&s, &epoch.record, founded.roster)))
        EXPECT(s.signer == ALICE && s.epoch == 1);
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
