/* Carrying a vault's fallbacks over to a new line. Only the journal says what they are. */
#include "catalog/fallbacks.h"

#include "server/recovery/rebuild.h"

enum { FALLBACKS_PER_PAGE = 4096 };

status known_fallbacks_each(catalog_rebuild *rebuild, fallback_kind kind, fallback_visitor *visit) {
    AUTO_FREE fallbacks page = {0};
    int64_t after = BEFORE_ALL_SUBJECTS;
    do {
        OWNED(db) conn = NULL;
        TRY(catalog_read(rebuild->known->catalog, &conn));
        TRY(fallbacks_list(conn, rebuild->vault.known_id, kind, after, FALLBACKS_PER_PAGE, &page));
        db_return(TAKE(conn));
        vec_each (row, &page) {
            if (!row->is_obsolete)
                TRY(visit(rebuild, row));
            after = row->subject;
        }
    } while (page.n);
    return OK;
}

/* Gives 0 if no snapshot of the vault reaches it any more. */
static STATUS find_subject(catalog_rebuild *rebuild, const fallback *known, int64_t *subject) {
    bool is_object = known->kind == FALLBACK_OBJECT || known->kind == FALLBACK_SUBSTITUTION;
    known_place place;
    TRY(find_place(rebuild, (place_key){.vault = is_object ? rebuild->vault.id : 0, .id = known->id}, &place,
                   NULL));
    bool is_held = is_object;
    if (!is_object && place.where.id)
        TRY(bitset_has(&rebuild->vault.claims, ANY_CLAIMANT, place.where.id, &is_held));
    *subject = is_held ? place.where.id : 0;
    return OK;
}

/* Gives 0 if its blob has gone. */
static STATUS enter_copy(catalog_rebuild *rebuild, const fallback *known, int64_t *copy) {
    blob_row before, now;
    TRY(blobs_get(rebuild->known->catalog, known->where.blob, &before));
    TRY(blobs_read_by_name(rebuild->conn, before.name.s, &now));
    bool is_dead;
    TRY(known_is_dead(rebuild->known, before.name.s, &is_dead));
    *copy = 0;
    if (!now.id || is_dead)
        return OK;
    piece place = known->where;
    place.id = next_serial(&rebuild->now);
    place.blob = now.id;
    pieces_insert(rebuild->conn, &place, &known->id, fallback_holder(blob_holder(&now)));
    *copy = place.id;
    return OK;
}

/* The new entry makes an admin who is verifying the vault start again. */
static void put_row(catalog_rebuild *rebuild, fallback row) {
    row.vault = rebuild->vault.id;
    row.entry = rebuild->known->end.number + 1;
    fallbacks_put(rebuild->conn, &row);
    rebuild->vault.used_bytes += (uint64_t)row.charge;
}

static status carry_over(catalog_rebuild *rebuild, const fallback *known) {
    fallback row = *known;
    if (known->where.id) {
        TRY(find_subject(rebuild, known, &row.subject));
        if (!row.subject)
            return OK;
    }
    if (known->copy) {
        TRY(enter_copy(rebuild, known, &row.copy));
        if (!row.copy)
            return OK;
    }
    put_row(rebuild, row);
    return OK;
}

status carry_over_fallbacks(catalog_rebuild *rebuild) {
    for (fallback_kind kind = FALLBACK_STATE; kind < FALLBACK_KIND_END; kind++)
        TRY(known_fallbacks_each(rebuild, kind, carry_over));
    return OK;
}

status keep_shared_copy_if_in_doubt(catalog_rebuild *rebuild, const known_place *shared,
                                    const known_place *copy) {
    if (!shared->where.blob || !copy->where.blob || copy->rank == WHERE_KNOWN || !rebuild->vault.kept.has_any)
        return OK;
    put_row(rebuild, (fallback){.kind = FALLBACK_PACKAGE,
                                .subject = shared->where.id,
                                .until = rebuild->vault.kept.until});
    return OK;
}
