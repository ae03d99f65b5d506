/* Entering the containers and packs that the store lists, and noting where each piece lies. */
#include "base/operation.h"
#include "base/stored_versions.h"
#include "catalog/trash.h"
#include "crypto/sha256.h"
#include "format/object.h"
#include "server/newer.h"
#include "server/recovery/rebuild.h"
#include "server/recovery/survey.h"

/* One blob that is being entered. */
typedef struct {
    catalog_rebuild *rebuild;
    bool is_wrapped;
    const surveyed_blob *blob;
    int64_t id;
    blob_row known;          /* its id is 0 if the known catalog lacks it */
    piece_rows known_pieces; /* that lie in it, in the order of their offsets */
    place_rank rank;
    buf bytes; /* of a pack whose table cannot be read */
} blob_intake;

static void blob_intake_free(blob_intake *intake) {
    free(intake->known_pieces.at);
    buf_free(&intake->bytes);
}

static int compare_offset_with_piece(const void *offset, const void *row) {
    return ORDER(*(const uint32_t *)offset, ((const piece_row *)row)->where.offset);
}

/* NULL unless the journal has a piece there. */
static const piece_row *known_piece_at(const blob_intake *intake, uint32_t offset) {
    const piece_rows *known = &intake->known_pieces;
    if (intake->rank != IN_KNOWN_BLOB || known->n == 0)
        return NULL;
    return bsearch(&offset, known->at, known->n, sizeof *known->at, compare_offset_with_piece);
}

/* A blob may still hold a bad copy that has since been replaced. So the place that the journal gives comes
 * first. */
static known_place place_at(const blob_intake *intake, uint32_t offset, uint32_t size) {
    return (known_place){.where = {.blob = intake->id, .offset = offset, .size = size},
                         .rank = known_piece_at(intake, offset) ? WHERE_KNOWN : intake->rank};
}

static STATUS note_package(blob_intake *intake, const digest *id, known_place place) {
    place_key key = {.vault = 0, .id = *id};
    known_place other = {0};
    if (place.rank != WHERE_KNOWN)
        TRY(find_place(intake->rebuild, key, &other, NULL));
    return other.rank >= place.rank ? OK : save_place(intake->rebuild, key, &place, (span){0});
}

/* Of an object that is stored twice and that the journal does not place, the newer ciphertext counts. */
static bool is_better_place(const known_place *place, const known_place *other) {
    if (place->rank == WHERE_KNOWN || other->rank == WHERE_KNOWN || place->epoch == other->epoch)
        return place->rank > other->rank;
    return place->epoch > other->epoch;
}

static int64_t holder_of(const blob_intake *intake) {
    int64_t vault = intake->rebuild->vault.id;
    return intake->is_wrapped ? wrapped_holder(vault) : vault;
}

static STATUS note_wrapped_copy(blob_intake *intake, const digest *package, int64_t checksum,
                                known_place place) {
    place_key key = {.vault = holder_of(intake), .id = *package};
    known_place other;
    TRY(find_place(intake->rebuild, key, &other, NULL));
    place.epoch = (uint32_t)layout_leading_number(intake->blob->name.s);
    place.where.checksum = checksum;
    /* Only the journal says that a data rekey has ended. */
    data_rekey *rekey = &intake->rebuild->vault.data_rekey;
    if (!rekey->epoch || (place.epoch > rekey->epoch && !intake->rebuild->known->is_whole))
        *rekey = (data_rekey){.epoch = place.epoch, .is_unfinished = true};
    return is_better_place(&place, &other) ? save_place(intake->rebuild, key, &place, (span){0}) : OK;
}

/* An object that is damaged gets no place, and counts as lost if anything refers to it. */
static STATUS note_object(blob_intake *intake, span bytes, int64_t checksum, known_place place) {
    catalog_rebuild *rebuild = intake->rebuild;
    digest actual = sha256(bytes);
    if (checksum_of(&actual) != checksum)
        return OK;
    object_view view;
    status result = object_parse(bytes, &view);
    if (result == ERR_NEWER) {
        describe_newer_blob(intake->blob->name.s);
        return ERR_NEWER;
    }
    if (result != OK)
        return OK;

    place_key key = {.vault = rebuild->vault.id, .id = view.id};
    known_place other;
    TRY(find_place(rebuild, key, &other, NULL));
    /* Only an active rekey that has not finished leaves an object under two epochs. */
    if (other.epoch && other.epoch != view.epoch)
        rebuild->vault.rekeying = true;
    place.epoch = view.epoch;
    place.where.checksum = checksum;
    return is_better_place(&place, &other) ? save_place(rebuild, key, &place, view.head) : OK;
}

static STATUS note_listed_pieces(blob_intake *intake) {
    const surveyed_blob *blob = intake->blob;
    vec_each (row, &blob->table) {
        /* A fallback is carried over as one, and must not come to be served. */
        const piece_row *known = known_piece_at(intake, row->offset);
        if (known && known->is_fallback)
            continue;
        known_place place = place_at(intake, row->offset, row->size);
        if (intake->is_wrapped)
            TRY(note_wrapped_copy(intake, &row->package, checksum_of(&row->hash), place));
        else if (intake->rebuild->vault.id)
            TRY(note_object(intake, (span){blob->tail.p + row->offset, row->size}, checksum_of(&row->hash),
                            place));
        else
            TRY(note_package(intake, &row->hash, place));
    }
    return OK;
}

/* The medium may deliver it tomorrow, so its pieces stay where they were. */
static STATUS keep_known_places(blob_intake *intake) {
    vec_each (row, &intake->known_pieces) {
        if (row->is_fallback)
            continue;
        known_place place = place_at(intake, row->where.offset, row->where.size);
        place.where.checksum = row->where.checksum;
        place.epoch = intake->known.epoch;
        TRY(save_place(intake->rebuild, (place_key){.vault = holder_of(intake), .id = row->hash}, &place,
                       (span){0}));
    }
    return OK;
}

/* The blob's table cannot be read, but the journal has it too. What lies before the damage can still be
 * restored. */
static STATUS note_known_pieces(blob_intake *intake) {
    if (intake->blob->medium_failed)
        return keep_known_places(intake);
    bool is_pack = intake->rebuild->vault.id != 0 && !intake->is_wrapped;
    status result = is_pack ? store_get(intake->rebuild->known->repo->data, intake->blob->name.s,
                                        2 * CONTAINER_MAX_BYTES, &intake->bytes)
                            : OK;
    if (result != OK)
        return result == ERR_DAMAGED ? keep_known_places(intake) : result;
    vec_each (row, &intake->known_pieces) {
        const piece *p = &row->where;
        known_place place = place_at(intake, p->offset, p->size);
        if (row->is_fallback ||
            (uint64_t)p->offset + p->size > (is_pack ? intake->bytes.n : intake->blob->size))
            continue;
        if (is_pack)
            TRY(note_object(intake, (span){intake->bytes.p + p->offset, p->size}, p->checksum, place));
        else if (intake->is_wrapped)
            TRY(note_wrapped_copy(intake, &row->hash, p->checksum, place));
        else
            TRY(note_package(intake, &row->hash, place));
    }
    return OK;
}

static STATUS look_up_blob(blob_intake *intake) {
    known_state *known = intake->rebuild->known;
    bool is_dead;
    TRY(known_is_dead(known, intake->blob->name.s, &is_dead));
    if (!is_dead)
        TRY(blobs_find(known->catalog, intake->blob->name.s, &intake->known));
    if (!intake->known.id) {
        intake->rank = is_dead ? IN_DEAD_BLOB : IN_UNKNOWN_BLOB;
        return OK;
    }
    intake->rank = IN_KNOWN_BLOB;
    intake->rebuild->has_known_blob = true;
    return pieces_list_in_blob(known->catalog, intake->known.id, &intake->known_pieces);
}

static void note_unreadable(const blob_intake *intake) {
    const surveyed_blob *blob = intake->blob;
    if (intake->rank == IN_DEAD_BLOB)
        return;
    warning("%s cannot be read: %s", blob->name.s, blob->outcome.message);
    intake->rebuild->report.unreadable++;
    catalog_rebuild *rebuild = intake->rebuild;
    if (!blob->medium_failed)
        strings_add(intake->known.id ? &rebuild->to_copy_aside : &rebuild->to_set_aside, blob->name.s);
    else if (!intake->known.id)
        rebuild->passing_failure = blob->outcome;
}

static status enter_blob(void *context, const surveyed_blob *blob) {
    catalog_rebuild *rebuild = context;
    /* A prune has deleted it since it was listed. */
    if (blob->outcome.code == ERR_NOT_FOUND)
        return OK;
    bool is_readable = blob->outcome.code == OK;
    if (!is_readable && blob->outcome.code != ERR_DAMAGED)
        return status_restore(&blob->outcome);
    SCOPED(blob_intake) intake = {
        .rebuild = rebuild, .is_wrapped = layout_is_under(blob->name.s, BLOB_WRAPPED), .blob = blob};
    TRY(look_up_blob(&intake));
    if (!is_readable)
        note_unreadable(&intake);
    if (!is_readable && !intake.known.id)
        return OK;

    intake.id = next_serial(&rebuild->now);
    blob_row entered = {
        .id = intake.id,
        .name = blob->name,
        .vault = rebuild->vault.id,
        .is_wrapped = intake.is_wrapped,
        .epoch = rebuild->vault.id ? (uint32_t)layout_leading_number(blob->name.s) : 0,
        .size = is_readable ? blob->size : intake.known.size,
    };
    blobs_insert(rebuild->conn, &entered);
    if (!intake.known.id)
        vec_add(&rebuild->unknown_blobs, intake.id);
    TRY(is_readable ? note_listed_pieces(&intake) : note_known_pieces(&intake));
    progress_add(blob->size);
    /* A catalog that has failed should not cost a reading of the whole store. */
    return db_wait(rebuild->conn);
}

status enter_blobs(catalog_rebuild *rebuild) {
    store *data = rebuild->known->repo->data;
    if (!rebuild->vault.id)
        return survey_blobs(data, layout_prefix(BLOB_CONTAINER, NULL).s, SURVEY_TABLES, enter_blob, rebuild);
    if (rebuild->keys.roster->version >= FORMAT_2)
        TRY(survey_blobs(data, layout_prefix(BLOB_WRAPPED, &rebuild->vault.hash).s, SURVEY_TABLES, enter_blob,
                         rebuild));
    return survey_blobs(data, layout_prefix(BLOB_PACK, &rebuild->vault.hash).s, SURVEY_WHOLE_BLOBS,
                        enter_blob, rebuild);
}

status drop_unused_unknown_blobs(catalog_rebuild *rebuild) {
    AUTO_FREE blob_rows unused = {0};
    TRY(blobs_select_empty(rebuild->conn, &rebuild->unknown_blobs, &unused));
    vec_each (row, &unused)
        blobs_delete(rebuild->conn, row->id);
    rebuild->has_news |= unused.n < rebuild->unknown_blobs.n;
    return db_wait(rebuild->conn);
}

static STATUS copy_to_new_name(catalog_rebuild *rebuild, const blob_row *row) {
    store *data = rebuild->known->repo->data;
    parsed_name old = layout_parse(row->name.s);
    blob_name name = layout_new_container();
    if (row->vault)
        name = row->is_wrapped ? layout_new_wrapped(&old.vault, row->epoch)
                               : layout_new_pack(&old.vault, row->epoch);
    SCOPED(buf) contents = {0};
    TRY(store_get(data, row->name.s, CONTAINER_MAX_BYTES, &contents));
    span bytes = buf_span(&contents);
    TRY(store_put(data, name.s, &bytes, 1));
    blobs_rename(rebuild->conn, row->id, name.s);
    trash_add(rebuild->conn, row->name.s);
    return db_wait(rebuild->conn);
}

status rename_dead_blobs(catalog_rebuild *rebuild) {
    vec_each (id, &rebuild->unknown_blobs) {
        blob_row row;
        bool is_dead = false;
        TRY(blobs_read(rebuild->conn, *id, &row));
        if (row.id)
            TRY(known_is_dead(rebuild->known, row.name.s, &is_dead));
        if (is_dead)
            TRY(copy_to_new_name(rebuild, &row));
    }
    return OK;
}
