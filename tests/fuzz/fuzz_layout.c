/* The names that a listing of a store may hold. */
#include "base/text.h"
#include "format/layout.h"
#include "fuzz/harness.h"

static const digest some_id = {{0xab, 0xcd}};

/* The name that has these fields, with a fresh random part if it has one. */
static blob_name build(const parsed_name *fields) {
    switch (fields->kind) {
    case BLOB_AUTHORITY:
        return layout_authority(fields->number);
    case BLOB_ROSTER:
        return layout_roster(fields->number);
    case BLOB_KEYRING:
        return layout_keyring(fields->number, &fields->hash);
    case BLOB_DERIVATION:
        return layout_derivation(fields->number);
    case BLOB_RECORD:
        return layout_record(&fields->vault, fields->number);
    case BLOB_STATE:
        return layout_state(&fields->vault, fields->number, &fields->hash);
    case BLOB_CONTAINER:
        return layout_new_container();
    case BLOB_PACK:
        return layout_new_pack(&fields->vault, fields->number);
    case BLOB_WRAPPED:
        return layout_new_wrapped(&fields->vault, fields->number);
    case BLOB_SNAPSHOT:
        return layout_snapshot(&fields->vault, &fields->hash);
    case BLOB_PROBE:
        return layout_new_probe();
    case BLOB_ENTRY:
        return layout_entry(fields->number, NULL);
    case BLOB_HASHED_ENTRY:
        return layout_entry(fields->number, &fields->hash);
    case BLOB_START:
    case BLOB_CHECKPOINT:
        return layout_image_part(fields->kind, fields->number, fields->tag, fields->part);
    case BLOB_RESERVE:
        return layout_reserve();
    case BLOB_ACCESS_BATCH:
        return layout_access_batch(fields->number);
    case BLOB_ACCESS_DRAFT:
        return layout_access_draft(fields->tag);
    case BLOB_MIRROR_HEAD:
        return layout_mirror_head(fields->number, fields->tag);
    case BLOB_MIRROR_NOTE:
        return layout_mirror_note(&fields->hash);
    case BLOB_SITE_LABEL:
        return layout_site_label();
    case BLOB_MISSED_NOTE:
        return layout_missed_note(fields->number);
    case BLOB_CONFIG:
        return layout_config();
    case BLOB_FOREIGN:
        break;
    }
    return layout_copy("");
}

void fuzz_start(void) {
    for (blob_kind kind = BLOB_AUTHORITY; kind <= BLOB_CONFIG; kind++) {
        blob_name name =
            build(&(parsed_name){.kind = kind, .vault = some_id, .number = 7007, .hash = some_id, .tag = 9});
        AUTO_FREE char *unfinished = xprintf("%s.tmp-0badf00d", name.s);
        seed(span_text(name.s));
        seed(span_text(layout_damaged(name.s).s));
        seed(span_text(layout_spare(name.s).s));
        seed(span_text(layout_tagged_spare(name.s, 9).s));
        seed(span_text(unfinished));
    }
}

/* A spare lies in the key store, and stands for just one name, which has the same fields. */
static void check_spare(const char *name, const parsed_name *fields) {
    blob_name original = layout_original(name);
    parsed_name own = layout_parse(original.s);
    EXPECT(layout_is_in_key_store(name) && !fields->set_aside);
    EXPECT(own.kind == fields->kind && !own.is_spare && own.number == fields->number);
    EXPECT(digest_equal(&own.vault, &fields->vault) && digest_equal(&own.hash, &fields->hash));
    bool is_tagged = layout_is_small_file(fields->kind);
    EXPECT(!is_tagged || fields->tag != 0);
    blob_name again = is_tagged ? layout_tagged_spare(original.s, fields->tag) : layout_spare(original.s);
    EXPECT(strcmp(again.s, name) == 0);
}

void fuzz_one(span input) {
    AUTO_FREE char *name = xstrndup(input.p, input.n);
    digest hash;
    bool has_hash = layout_trailing_hash(name, &hash);
    bool has_random_ending = layout_has_random_ending(name);
    uint64_t number = layout_leading_number(name);
    size_t stem = layout_unfinished_stem(name);
    EXPECT(stem == SIZE_MAX || (stem < strlen(name) && !layout_could_be_blob(name)));
    EXPECT(layout_cursor_of_pack(name, 1) >= layout_cursor_of_epoch(1));
    EXPECT(layout_cursor_of_pack(name, 1) < layout_cursor_of_epoch(2));
    EXPECT(starts_with(name, layout_copy(name).s));

    parsed_name fields = layout_parse(name);
    if (fields.is_spare) {
        check_spare(name, &fields);
        return;
    }
    EXPECT(strcmp(layout_original(name).s, layout_copy(name).s) == 0);
    if (fields.kind == BLOB_FOREIGN)
        return;
    /* The lenient functions agree with the strict one. */
    blob_kind kind = fields.kind;
    EXPECT(layout_could_be_blob(name));
    EXPECT(fields.set_aside || starts_with(name, layout_prefix(kind, &fields.vault).s));
    if (kind == BLOB_KEYRING || kind == BLOB_STATE || kind == BLOB_SNAPSHOT || kind == BLOB_HASHED_ENTRY)
        EXPECT(has_hash && digest_equal(&hash, &fields.hash));
    bool holds_pieces = kind == BLOB_CONTAINER || kind == BLOB_PACK || kind == BLOB_WRAPPED;
    EXPECT(layout_holds_pieces(name) == (holds_pieces && !fields.set_aside));
    if (holds_pieces)
        EXPECT(has_random_ending);
    bool is_data = holds_pieces || kind == BLOB_SNAPSHOT;
    EXPECT(layout_is_in_key_store(name) == (!is_data && !fields.set_aside));
    if (fields.number)
        EXPECT(number == fields.number);

    /* No two names stand for one blob. */
    blob_name again = build(&fields);
    if (fields.set_aside)
        again = layout_damaged(again.s);
    bool is_random = holds_pieces || kind == BLOB_PROBE;
    EXPECT(strlen(again.s) == strlen(name));
    EXPECT(is_random || strcmp(again.s, name) == 0);
}
