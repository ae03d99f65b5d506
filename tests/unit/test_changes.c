/* The bytes of the journal: changes, the items of an upload, entries, and their envelope. */
#include "base/text.h"
#include "format/keeping.h"
#include "journal/entry.h"
#include "journal/envelope.h"
#include "journal/upload.h"
#include "support/literal.h"
#include "support/vectors.h"

#define HASH "\xcd\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"
#define TAG "TTTTTTTT"
#define NAME "\x01n"
#define TOKEN "\x01t"

/* No two fields have the same bytes, so a swap of two shows. A signed number is stored as its double. */
static change sample_of(change_kind kind) {
    return (change){.kind = kind,
                    .serial = 1,
                    .vault = 2,
                    .summary = 3,
                    .blob = 4,
                    .old_blob = 5,
                    .offset = 6,
                    .size = 7,
                    .old_size = 8,
                    .epoch = 9,
                    .number = 0x0a,
                    .signer = 0x0b,
                    .package = 0x0c,
                    .copy = 0x0d,
                    .entry = 0x0e,
                    .member = 0x10,
                    .checksum = 0x11,
                    .time = 0x12,
                    .amount = -0x13,
                    .tag = 0x5454545454545454,
                    .flag = false,
                    .hash = {{0xcd}},
                    .name = {"n"},
                    .token = span_text("t"),
                    .items = span_text("items")};
}

static span body_of(change_kind kind) {
    const span bodies[CHANGE_KIND_END] = {
        [CHANGE_START] = BYTES(TAG "\x0a"),
        [CHANGE_UPLOAD] = BYTES(TAG "\x02\x20" TOKEN "\x24\x00\x04" NAME "\x09\x07\x25items"),
        [CHANGE_BLOB] = BYTES("\x04" NAME "\x02\x00\x09\x07\x25"),
        [CHANGE_MOVE] = BYTES("\x01\x05\x08\x04\x06\x07\x22"),
        [CHANGE_LOSS] = BYTES("\x01\x02\x05\x08"),
        [CHANGE_DROP_BLOB] = BYTES("\x04" NAME),
        [CHANGE_STRAY] = BYTES(NAME),
        [CHANGE_DELETED] = BYTES(NAME),
        [CHANGE_COMMIT] = BYTES("\x01" HASH "\x02\x03\x0b\x20" TOKEN),
        [CHANGE_FORGET] = BYTES(HASH),
        [CHANGE_FILE] = BYTES(NAME HASH TAG),
        [CHANGE_DISCARD] = BYTES(NAME TAG),
        [CHANGE_VAULT] = BYTES("\x01" HASH NAME),
        [CHANGE_RECORD] = BYTES(HASH "\x09\x00\x0b\x07"),
        [CHANGE_REKEY_END] = BYTES(HASH),
        [CHANGE_ROSTER] = BYTES("\x0a"),
        [CHANGE_OUTDATED] = BYTES("\x02"),
        [CHANGE_ABANDON] = BYTES("\x02\x24"),
        [CHANGE_DROP_OBJECT] = BYTES("\x01\x02\x05\x08"),
        [CHANGE_DROP_CLAIM] = BYTES("\x01\x02\x20\x07\x00"),
        [CHANGE_DROP_PACKAGE] = BYTES("\x01\x05\x08"),
        [CHANGE_SUSPECT] = BYTES("\x00\x02items"),
        [CHANGE_CLEAR_SUSPECT] = BYTES("\x00\x02\x01"),
        [CHANGE_USED] = BYTES("\x02\x25"),
        [CHANGE_RETIRE] = BYTES("\x00\x01\x02\x25"),
        [CHANGE_END_RUN] = BYTES("\x02\x20" TOKEN),
        [CHANGE_WRAP] = BYTES("\x01\x0c\x02\x04\x06\x07\x22"),
        [CHANGE_DATA_REKEY] = BYTES("\x02\x09\x00"),
        [CHANGE_SUSPENSION] = BYTES("\x0b\x25items"),
        [CHANGE_MARK] = BYTES(HASH "\x00\x0b\x24\x25" TOKEN),
        [CHANGE_HOLD] = BYTES(HASH "\x0b\x00\x24items"),
        [CHANGE_RELEASE] = BYTES(HASH "\x0b"),
        [CHANGE_COPY] = BYTES("\x01\x0d"),
        [CHANGE_FALLBACK] = BYTES("\x02\x0a\x01\x0d\x24\x0e\x25"),
        [CHANGE_END_FALLBACK] = BYTES("\x02\x0a\x01\x0d"),
        [CHANGE_CLOSE] = BYTES(""),
    };
    return bodies[kind];
}

static buf framed(uint32_t kind, span body) {
    buf bytes = {0};
    buf_var(&bytes, kind);
    buf_blob(&bytes, body);
    return bytes;
}

static status encode_again(void *out, const change *c) {
    change_encode(c, out);
    return OK;
}

static STATUS decode_framed(uint32_t kind, span body) {
    SCOPED(buf) bytes = framed(kind, body);
    SCOPED(buf) again = {0};
    return changes_each(buf_span(&bytes), encode_again, &again);
}

static STATUS validate(change c) {
    SCOPED(buf) bytes = {0};
    change_encode(&c, &bytes);
    return changes_validate(buf_span(&bytes));
}

TEST(every_kind_of_change_has_its_stored_bytes) {
    SCOPED(buf) all = {0};
    for (change_kind kind = CHANGE_START; kind < CHANGE_KIND_END; kind++) {
        SCOPED(buf) expected = framed(kind, body_of(kind));
        SCOPED(buf) encoded = {0};
        change sample = sample_of(kind);
        change_encode(&sample, &encoded);
        assert_span_equal(buf_span(&encoded), buf_span(&expected));
        buf_add(&all, buf_span(&encoded));
    }
    SCOPED(buf) again = {0};
    assert_ok(changes_each(buf_span(&all), encode_again, &again));
    assert_span_equal(buf_span(&again), buf_span(&all));
}

TEST(a_change_that_is_too_short_or_too_long_is_damage) {
    for (change_kind kind = CHANGE_START; kind < CHANGE_KIND_END; kind++) {
        span body = body_of(kind);
        bool ends_in_items = kind == CHANGE_UPLOAD || kind == CHANGE_SUSPECT || kind == CHANGE_SUSPENSION ||
                             kind == CHANGE_HOLD;
        size_t least = body.n - (ends_in_items ? strlen("items") : 0);
        for (size_t length = 0; length < least; length++)
            assert_status(decode_framed(kind, (span){body.p, length}), ERR_DAMAGED);
        SCOPED(buf) longer = {0};
        buf_add(&longer, body);
        buf_u8(&longer, 0);
        assert_status(decode_framed(kind, buf_span(&longer)), ends_in_items ? OK : ERR_DAMAGED);
    }
}

TEST(a_field_beyond_its_limit_is_damage) {
    change long_token = sample_of(CHANGE_COMMIT);
    static const uint8_t zeros[65];
    long_token.token = SPAN_OF(zeros);
    assert_status(validate(long_token), ERR_DAMAGED);
    assert_status(validate((change){.kind = CHANGE_OUTDATED, .vault = INT64_MAX}), ERR_DAMAGED);
    assert_status(validate((change){.kind = CHANGE_OUTDATED, .vault = -1}), ERR_DAMAGED);
    assert_status(decode_framed(CHANGE_CLEAR_SUSPECT, BYTES("\x02\x02\x01")), ERR_DAMAGED);

    SCOPED(buf) long_name = {0};
    AUTO_FREE char *name = xprintf("%0*d", (int)sizeof(blob_name), 0);
    buf_text(&long_name, name);
    assert_status(decode_framed(CHANGE_STRAY, buf_span(&long_name)), ERR_DAMAGED);
}

TEST(a_mark_or_a_hold_beyond_its_limits_is_damage) {
    assert_ok(validate((change){.kind = CHANGE_MARK, .flag = true, .time = 1, .amount = 2}));
    assert_status(validate((change){.kind = CHANGE_MARK, .amount = INT64_MAX}), ERR_DAMAGED);
    assert_status(validate((change){.kind = CHANGE_MARK, .token = span_text("no signature")}), ERR_DAMAGED);
    AUTO_FREE char *reason = xprintf("%0*d", HOLD_MAX_REASON + 1, 0);
    assert_ok(validate((change){.kind = CHANGE_HOLD, .items = span_text(reason + 1)}));
    assert_status(validate((change){.kind = CHANGE_HOLD, .items = span_text(reason)}), ERR_DAMAGED);
    assert_status(validate((change){.kind = CHANGE_HOLD, .items = BYTES("a\0b")}), ERR_DAMAGED);
}

TEST(an_unknown_kind_is_newer_only_if_its_frame_is_whole) {
    assert_status(decode_framed(CHANGE_KIND_END, BYTES("anything")), ERR_NEWER);
    assert_message("Upgrade reed");
    assert_status(decode_framed(0, BYTES("anything")), ERR_DAMAGED);
    SCOPED(buf) cut = framed(CHANGE_KIND_END, BYTES("anything"));
    cut.n--;
    assert_status(changes_validate(buf_span(&cut)), ERR_DAMAGED);
}

TEST(only_a_key_file_or_a_root_can_be_made_current_or_discarded) {
    blob_name roster = layout_roster(1);
    const blob_name others[] = {{"../outside"},
                                {"/outside"},
                                {""},
                                layout_config(),
                                layout_entry(1, NULL),
                                layout_new_container(),
                                layout_tagged_spare(roster.s, 1),
                                layout_damaged(roster.s)};
    for (change_kind kind = CHANGE_FILE; kind <= CHANGE_DISCARD; kind++) {
        assert_ok(validate((change){.kind = kind, .name = roster}));
        for (size_t i = 0; i < COUNT(others); i++)
            assert_status(validate((change){.kind = kind, .name = others[i]}), ERR_DAMAGED);
    }
}

enum { BLOB = 50, BLOB_SIZE = 1000 };

/* It borrows the writer's bytes. */
static change upload_of(item_writer *writer, const upload_item *items, size_t count) {
    for (size_t i = 0; i < count; i++)
        item_writer_add(writer, &items[i]);
    return (change){.kind = CHANGE_UPLOAD,
                    .flag = writer->has_objects,
                    .blob = BLOB,
                    .size = BLOB_SIZE,
                    .items = buf_span(&writer->bytes)};
}

static void assert_items_come_back(bool are_objects, const upload_item *items, size_t count) {
    SCOPED(item_writer) writer = {.has_objects = are_objects};
    AUTO_FREE upload_items decoded = {0};
    change upload = upload_of(&writer, items, count);
    assert_ok(upload_items_decode(&upload, &decoded));
    assert_int_equal(decoded.n, count);
    for (size_t i = 0; i < count; i++) {
        const upload_item *found = &decoded.at[i], *wanted = &items[i];
        assert_int_equal(found->kind, wanted->kind);
        assert_int_equal(found->where.id, wanted->where.id);
        assert_int_equal(found->where.blob, wanted->where.blob);
        assert_int_equal(found->where.offset, wanted->where.offset);
        assert_int_equal(found->where.size, wanted->where.size);
        assert_int_equal(found->where.checksum, wanted->where.checksum);
        assert_int_equal(found->object, wanted->object);
        assert_true(digest_equal(&found->hash, &wanted->hash));
        assert_true(span_equal(found->refs, wanted->refs));
    }
}

TEST(new_pieces_take_the_serials_after_their_blob_and_claims_keep_theirs) {
    const upload_item packages[] = {
        {.kind = ITEM_NEW, .where = {.id = BLOB + 1, .blob = BLOB, .size = 100}, .hash = {{1}}},
        {.kind = ITEM_CLAIMED, .where = {.id = 40, .size = 7}},
        {.kind = ITEM_NEW,
         .where = {.id = BLOB + 2, .blob = BLOB, .offset = 900, .size = 100},
         .hash = {{2}}},
        {.kind = ITEM_RENEWED, .where = {.id = 3, .size = 8}},
    };
    const upload_item recipe = {
        .kind = ITEM_NEW,
        .where = {.id = BLOB + 1, .blob = BLOB, .offset = 5, .size = 9, .checksum = INT64_MIN},
        .hash = {{3}},
        .object = OBJECT_RECIPE,
        .refs = span_text("refs")};
    assert_items_come_back(false, packages, COUNT(packages));
    assert_items_come_back(true, &recipe, 1);
}

static STATUS validate_item(bool is_object, int64_t blob, upload_item item) {
    SCOPED(item_writer) writer = {.has_objects = is_object};
    change upload = upload_of(&writer, &item, 1);
    upload.blob = blob;
    return validate(upload);
}

TEST(an_item_that_cannot_be_is_damage) {
    upload_item fits = {.kind = ITEM_NEW, .where.size = BLOB_SIZE};
    upload_item overhangs = {.kind = ITEM_NEW, .where = {.offset = 1, .size = BLOB_SIZE}};
    upload_item claimed = {.kind = ITEM_CLAIMED, .where.id = 1};
    assert_ok(validate_item(false, BLOB, fits));
    assert_ok(validate_item(false, 0, claimed));
    assert_status(validate_item(false, 0, fits), ERR_DAMAGED);
    assert_status(validate_item(false, BLOB, overhangs), ERR_DAMAGED);
    assert_status(validate_item(true, BLOB, claimed), ERR_DAMAGED);
    assert_status(validate_item(false, BLOB, (upload_item){.kind = ITEM_CLAIMED, .where.id = -1}),
                  ERR_DAMAGED);
    assert_status(validate_item(false, BLOB, (upload_item){.kind = ITEM_RENEWED + 1, .where.id = 1}),
                  ERR_DAMAGED);
}

static journal_entry entry_numbered(uint32_t number, uint32_t start) {
    journal_entry e = {.repository = {{1}},
                       .number = number,
                       .previous = {{2}},
                       .line = {.generation = 3, .start = start},
                       .time = -4,
                       .serial = 5,
                       .changes = span_text("changes")};
    journal_entry_encode(&e);
    return e;
}

TEST(an_entry_comes_back_unless_it_lies_before_its_line) {
    SCOPED(journal_entry) written = entry_numbered(7, 6);
    SCOPED(journal_entry) decoded = {0};
    buf_set(&decoded.bytes, buf_span(&written.bytes));
    assert_ok(journal_entry_decode(&decoded, "the entry"));
    assert_true(digest_equal(&decoded.hash, &written.hash));
    journal_entry again = decoded;
    again.bytes = (buf){0};
    journal_entry_encode(&again);
    assert_span_equal(buf_span(&again.bytes), buf_span(&written.bytes));
    journal_entry_free(&again);

    SCOPED(journal_entry) early = entry_numbered(7, 8);
    SCOPED(journal_entry) without_line = entry_numbered(7, 0);
    assert_status(journal_entry_decode(&early, "the entry"), ERR_DAMAGED);
    assert_status(journal_entry_decode(&without_line, "the entry"), ERR_DAMAGED);
}

static STATUS open_as(span bytes, stored_kind kind) {
    reader body;
    digest checksum;
    return envelope_open(bytes, kind, "the file", &body, &checksum);
}

/* That goes for the version byte too, which must not pass for a newer reed's work. */
TEST(any_flipped_bit_or_cut_of_an_envelope_is_damage) {
    SCOPED(journal_entry) e = entry_numbered(7, 1);
    assert_ok(open_as(buf_span(&e.bytes), STORED_ENTRY));
    for (size_t bit = 0; bit < 8 * e.bytes.n; bit++) {
        flip_bit(e.bytes.p, bit);
        assert_status(open_as(buf_span(&e.bytes), STORED_ENTRY), ERR_DAMAGED);
        flip_bit(e.bytes.p, bit);
    }
    for (size_t length = 0; length < e.bytes.n; length++)
        assert_status(open_as((span){e.bytes.p, length}, STORED_ENTRY), ERR_DAMAGED);
    assert_message("the file");
}

TEST(an_entry_and_an_image_do_not_pass_for_each_other) {
    SCOPED(journal_entry) e = entry_numbered(7, 1);
    SCOPED(buf) part = {0};
    envelope_begin(&part, STORED_IMAGE);
    envelope_seal(&part);
    assert_memory_equal(e.bytes.p, "RJNL\x01", ENVELOPE_CHECKSUM_OFFSET);
    assert_memory_equal(part.p, "RIMG\x01", ENVELOPE_CHECKSUM_OFFSET);
    assert_ok(open_as(buf_span(&part), STORED_IMAGE));
    assert_status(open_as(buf_span(&part), STORED_ENTRY), ERR_DAMAGED);
    assert_status(open_as(buf_span(&e.bytes), STORED_IMAGE), ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(every_kind_of_change_has_its_stored_bytes),
          cmocka_unit_test(a_change_that_is_too_short_or_too_long_is_damage),
          cmocka_unit_test(a_field_beyond_its_limit_is_damage),
          cmocka_unit_test(a_mark_or_a_hold_beyond_its_limits_is_damage),
          cmocka_unit_test(an_unknown_kind_is_newer_only_if_its_frame_is_whole),
          cmocka_unit_test(only_a_key_file_or_a_root_can_be_made_current_or_discarded),
          cmocka_unit_test(new_pieces_take_the_serials_after_their_blob_and_claims_keep_theirs),
          cmocka_unit_test(an_item_that_cannot_be_is_damage),
          cmocka_unit_test(an_entry_comes_back_unless_it_lies_before_its_line),
          cmocka_unit_test(any_flipped_bit_or_cut_of_an_envelope_is_damage),
          cmocka_unit_test(an_entry_and_an_image_do_not_pass_for_each_other))
