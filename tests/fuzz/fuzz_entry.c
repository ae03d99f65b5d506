/* Entries of the journal, as they are and with their checksum put right. Their changes are applied to a
 * catalog, as a machine that catches up would do. */
#include "fuzz/harness.h"
#include "fuzz/scratch.h"
#include "journal/apply.h"
#include "journal/entry.h"
#include "journal/envelope.h"
#include "journal/upload.h"
#include "support/team.h"

enum { VAULT = 1, CONTAINER = 2, PACKAGE = 3, PACK = 10 };

static void add_upload(buf *changes, bool has_objects) {
    SCOPED(item_writer) items = {.has_objects = has_objects};
    item_writer_add(&items,
                    &(upload_item){.where.size = 70, .object = OBJECT_RECIPE, .refs = span_text("\6")});
    item_writer_add(&items, &(upload_item){.where = {.offset = 100, .size = 50}, .hash = {{2}}});
    if (!has_objects)
        item_writer_add(&items, &(upload_item){.kind = ITEM_RENEWED, .where = {.id = PACKAGE, .size = 70}});
    change upload = {.kind = CHANGE_UPLOAD,
                     .vault = VAULT,
                     .token = span_text("run"),
                     .flag = has_objects,
                     .blob = has_objects ? PACK : CONTAINER,
                     .name = has_objects ? layout_new_pack(&(digest){0}, 1) : layout_new_container(),
                     .size = 300,
                     .items = buf_span(&items.bytes)};
    change_encode(&upload, changes);
}

/* Each seed fills a vault, so that its last change has rows to work on. */
void fuzz_start(void) {
    for (change_kind kind = CHANGE_START; kind < CHANGE_KIND_END; kind++) {
        SCOPED(buf) changes = {0};
        change_encode(&(change){.kind = CHANGE_VAULT, .serial = VAULT, .name = {"lab"}}, &changes);
        add_upload(&changes, false);
        add_upload(&changes, true);
        change last = {.kind = kind,
                       .serial = kind == CHANGE_WRAP ? PACK + 11 : PACKAGE,
                       .package = PACKAGE,
                       .vault = VAULT,
                       .blob = PACK + 10,
                       .old_blob = CONTAINER,
                       .old_size = 70,
                       .flag = kind == CHANGE_RETIRE || kind == CHANGE_BLOB,
                       .token = span_text(kind == CHANGE_MARK ? "" : "run"),
                       .name = layout_roster(1),
                       .items = span_text(kind == CHANGE_SUSPECT ? "\6" : "")};
        change_encode(&last, &changes);
        SCOPED(journal_entry) e = {.number = 2, .line.start = 1, .changes = buf_span(&changes)};
        journal_entry_encode(&e);
        seed(buf_span(&e.bytes));
    }
}

static void check_upload(const change *upload) {
    AUTO_FREE upload_items items = {0};
    SCOPED(item_writer) again = {.has_objects = upload->flag};
    INSIST(upload_items_decode(upload, &items));
    vec_each (item, &items) {
        if (item->kind == ITEM_NEW)
            EXPECT(item->where.id > upload->blob &&
                   (uint64_t)item->where.offset + item->where.size <= upload->size);
        item_writer_add(&again, item);
    }
    EXPECT(span_equal(buf_span(&again.bytes), upload->items));
}

static status encode_again(void *out, const change *c) {
    if (c->kind == CHANGE_UPLOAD)
        check_upload(c);
    change_encode(c, out);
    return OK;
}

static status apply(void *conn, const change *c) {
    return change_apply(conn, c);
}

static void try_entry(span bytes) {
    SCOPED(journal_entry) e = {0};
    buf_add(&e.bytes, bytes);
    if (!decoded(journal_entry_decode(&e, "an entry")) || !decoded(changes_validate(e.changes)))
        return;
    EXPECT(e.line.start >= 1 && e.line.start <= e.number);

    /* No two encodings stand for one entry. */
    SCOPED(buf) changes = {0};
    INSIST(changes_each(e.changes, encode_again, &changes));
    SCOPED(journal_entry) again = e;
    again.bytes = (buf){0};
    again.changes = buf_span(&changes);
    journal_entry_encode(&again);
    EXPECT(span_equal(buf_span(&again.bytes), bytes) && digest_equal(&again.hash, &e.hash));

    OWNED(db) conn = NULL;
    INSIST(catalog_write(scratch_catalog(), &conn));
    status result = changes_each(e.changes, apply, conn);
    (void)decoded(result == OK ? db_wait(conn) : result);
}

void fuzz_one(span input) {
    try_entry(input);
    if (input.n < ENVELOPE_BYTES)
        return;
    SCOPED(buf) sealed = {0};
    buf_add(&sealed, input);
    envelope_seal(&sealed);
    if (!span_equal(buf_span(&sealed), input))
        try_entry(buf_span(&sealed));
}
