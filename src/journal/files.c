#include "journal/files.h"

#include "crypto/sha256.h"
#include "journal/internal.h"
#include "store/dispersal/dispersal.h"

/* No key file is larger. */
#define FILE_MAX_BYTES (16 * MIB)

blob_name file_copy_name(const small_file *file, file_copy copy) {
    return copy == OWN_COPY ? file->name : layout_tagged_spare(file->name.s, file->tag);
}

status journal_read_copy(const journal *j, const small_file *file, file_copy copy, buf *out) {
    blob_name name = file_copy_name(file, copy);
    digest wanted = file->hash;
    blob_test by_hash = test_of_hash(&wanted);
    size_t start = out->n;
    status result = store_get_tested(journal_store_of(j, name.s), name.s, FILE_MAX_BYTES, &by_hash, out);
    if (result == OK) {
        digest hash = sha256(out->n > start ? (span){out->p + start, out->n - start} : span_text(""));
        if (!digest_equal(&hash, &wanted))
            result = failure(ERR_DAMAGED, "%s is damaged or forged: it is not what the journal says", name.s);
    }
    if (result != OK)
        out->n = start;
    return result;
}

status journal_read_copies(const journal *j, const small_file *file, buf *out) {
    status_saved own;
    status_save(&own, journal_read_copy(j, file, OWN_COPY, out));
    if (!is_missing_or_damaged(own.code))
        return own.code;
    status spare = journal_read_copy(j, file, SPARE_COPY, out);
    if (!is_missing_or_damaged(spare) || own.code == ERR_NOT_FOUND)
        return spare;
    return status_restore(&own);
}

static STATUS find_file(const journal *j, db *conn, const char *name, small_file *out) {
    OWNED(db) borrowed = NULL;
    if (!conn) {
        TRY(catalog_read(j->catalog, &borrowed));
        return small_files_find(borrowed, name, out);
    }
    TRY(small_files_find(conn, name, out));
    db_let_readers_pass(conn);
    return OK;
}

status journal_read_file(const journal *j, db *conn, const char *name, size_t max, buf *out) {
    small_file file;
    TRY(find_file(j, conn, name, &file));
    if (file.tag)
        return journal_read_copies(j, &file, out);
    return store_get(journal_store_of(j, name), name, max, out);
}

static bool is_private(const small_file *file) {
    return layout_is_under(file->name.s, BLOB_AUTHORITY);
}

status journal_put_copy(const journal *j, const small_file *file, file_copy copy, span bytes) {
    blob_name name = file_copy_name(file, copy);
    store *home = journal_store_of(j, name.s);
    return is_private(file) ? store_put_private(home, name.s, bytes) : store_put(home, name.s, &bytes, 1);
}

status journal_adopt_file(const journal *j, const char *name, span bytes, small_file *out) {
    *out = (small_file){.name = layout_copy(name), .hash = sha256(bytes), .tag = random_tag()};
    return journal_put_copy(j, out, SPARE_COPY, bytes);
}

/* Release 1.0 knows no journal, and may have put a roster or a record of its own under that number. That must
 * stay, for a check to find. */
static bool is_link_of_a_chain(const small_file *file) {
    blob_kind kind = layout_parse(file->name.s).kind;
    return kind == BLOB_ROSTER || kind == BLOB_RECORD;
}

static STATUS put_own_copy(const journal *j, const small_file *file, span bytes) {
    if (is_link_of_a_chain(file) && !j->has_single_writer)
        return store_put_new(j->keys, file->name.s, bytes);
    return journal_put_copy(j, file, OWN_COPY, bytes);
}

status journal_publish_file(const journal *j, const small_file *file, const buf *bytes, bool *was_put) {
    SCOPED(buf) stored = {0};
    *was_put = false;
    if (!bytes) {
        /* Damage is for a check to report. Only a derivation key takes the name of one that is still there.
         */
        bool replaces = layout_is_under(file->name.s, BLOB_DERIVATION);
        status result = journal_read_copy(j, file, OWN_COPY, &stored);
        bool is_settled = false;
        if (result == ERR_NOT_FOUND || (result == ERR_DAMAGED && replaces))
            result = journal_read_copy(j, file, SPARE_COPY, &stored);
        else if (result == OK)
            TRY(store_is_settled(journal_store_of(j, file->name.s), file->name.s, &is_settled));
        if (is_settled)
            return OK;
        if (result != OK)
            return is_missing_or_damaged(result) ? OK : result;
        bytes = &stored;
    }
    *was_put = true;
    return put_own_copy(j, file, buf_span(bytes));
}

status journal_retract_if_discarded(journal *j, const small_files *published) {
    if (published->n)
        TRY(journal_catch_up(j));
    vec_each (file, published) {
        small_file current;
        bool was_put;
        TRY(find_file(j, NULL, file->name.s, &current));
        if (current.tag != file->tag)
            TRY(store_remove(j->keys, file_copy_name(file, SPARE_COPY).s));
        if (!current.tag)
            TRY(store_remove(journal_store_of(j, file->name.s), file->name.s));
        else if (!digest_equal(&current.hash, &file->hash))
            TRY(journal_publish_file(j, &current, NULL, &was_put));
    }
    return OK;
}
