/* The places of pieces, and entering all that a snapshot reaches. */
#include "base/operation.h"
#include "catalog/claims.h"
#include "catalog/objects.h"
#include "catalog/runs.h"
#include "server/recovery/rebuild.h"

status find_place(catalog_rebuild *rebuild, place_key key, known_place *found, buf *head) {
    SCOPED(buf) value = {0};
    bool exists;
    TRY(diskmap_get(&rebuild->places, SPAN_OF(key), &value, &exists));
    /* Reading an empty value gives zeros. */
    reader in = reader_of(buf_span(&value));
    rd_value(&in, *found);
    if (head)
        buf_set(head, rd_take(&in, in.n));
    return OK;
}

status save_place(catalog_rebuild *rebuild, place_key key, const known_place *place, span head) {
    SCOPED(buf) value = {0};
    buf_value(&value, *place);
    buf_add(&value, head);
    return diskmap_put(&rebuild->places, SPAN_OF(key), buf_span(&value));
}

/* `key` is a package, or an object of the current vault. */
static STATUS find_known_piece(const catalog_rebuild *rebuild, place_key key, piece *out) {
    piece_scope scope = {.kind = ANY_PACKAGE};
    if (key.vault)
        scope = (piece_scope){.kind = VAULT_OBJECT, .vault = rebuild->vault.known_id, .member = ANY_MEMBER};
    OWNED(db) conn = NULL;
    TRY(catalog_read(rebuild->known->catalog, &conn));
    return pieces_find(conn, scope, &key.id, 1, out);
}

status find_known_claim(const catalog_rebuild *rebuild, const digest *package, piece *out) {
    piece_scope scope = {.kind = CLAIMED_PACKAGE, .vault = rebuild->vault.known_id, .member = ANY_MEMBER};
    OWNED(db) conn = NULL;
    TRY(catalog_read(rebuild->known->catalog, &conn));
    return pieces_find(conn, scope, package, 1, out);
}

status was_retired(const catalog_rebuild *rebuild, const digest *package, bool *retired) {
    piece known;
    TRY(find_known_claim(rebuild, package, &known));
    *retired = known.retired;
    return OK;
}

/* For a piece that no blob holds. It takes the size from the known catalog. */
static STATUS note_if_lost(catalog_rebuild *rebuild, place_key key, piece *where) {
    bool is_retired = false;
    piece known;
    if (!key.vault)
        TRY(was_retired(rebuild, &key.id, &is_retired));
    TRY(find_known_piece(rebuild, key, &known));
    where->size = GREATER(where->size, known.size);
    rebuild->has_losses |= known.blob != 0;
    rebuild->report.lost += !is_retired;
    return OK;
}

/* What no blob holds is entered as lost, so that check names it and a backup may bring it back. */
static STATUS enter_piece(catalog_rebuild *rebuild, place_key key, known_place *place) {
    if (!place->where.blob)
        TRY(note_if_lost(rebuild, key, &place->where));
    else if (key.vault)
        rebuild->report.objects++;
    else
        rebuild->report.packages++;
    place->where.id = next_serial(&rebuild->now);
    pieces_insert(rebuild->conn, &place->where, &key.id, key.vault);
    return save_place(rebuild, key, place, (span){0});
}

/* An object whose children are being entered. */
typedef struct {
    digest id;
    known_place place;
    object_kind kind;
    digests children; /* packages or objects, as refers_to_packages says */
    size_t next_child;
    buf refs; /* to the children that are entered */
    int64_t last_ref;
} open_object;

static void open_object_free(open_object *parent) {
    free(parent->children.at);
    buf_free(&parent->refs);
}

/* A walk down from one object. Its stack is on the heap, because the depth is whatever a writer made it. */
typedef struct {
    catalog_rebuild *rebuild;
    int64_t uploader;
    VEC(open_object) stack;
    int64_t top_serial;
} tree_descent;

static void tree_descent_free(tree_descent *descent) {
    vec_each (parent, &descent->stack)
        open_object_free(parent);
    free(descent->stack.at);
}

static open_object *innermost(const tree_descent *descent) {
    return &descent->stack.at[descent->stack.n - 1];
}

/* Hands the serial of a piece that is entered to the object above it. */
static void note_entered(tree_descent *descent, int64_t serial) {
    if (descent->stack.n == 0) {
        descent->top_serial = serial;
        return;
    }
    open_object *parent = innermost(descent);
    refs_append(&parent->refs, &parent->last_ref, serial);
}

/* For the current vault's first reference to it. A package that only wrapped copies hold is not lost. */
static STATUS enter_package(catalog_rebuild *rebuild, place_key key, known_place *place) {
    known_place copy;
    TRY(find_wrapped_copy(rebuild, &key.id, place, &copy));
    if (!place->where.id && !place->where.blob && copy.where.blob) {
        place->where = (piece){.id = next_serial(&rebuild->now), .size = copy.where.size};
        pieces_insert(rebuild->conn, &place->where, &key.id, 0);
        place->is_only_wrapped = true;
        TRY(save_place(rebuild, key, place, (span){0}));
    } else if (!place->where.id) {
        TRY(enter_piece(rebuild, key, place));
    } else if (place->is_only_wrapped && !copy.where.blob) {
        TRY(note_if_lost(rebuild, key, &place->where));
    }
    TRY(keep_shared_copy_if_in_doubt(rebuild, place, &copy));
    return enter_wrapped_copy(rebuild, &key.id, &copy);
}

static STATUS visit_package(tree_descent *descent, digest id) {
    catalog_rebuild *rebuild = descent->rebuild;
    place_key key = {.vault = 0, .id = id};
    known_place place;
    TRY(find_place(rebuild, key, &place, NULL));
    bool has_claim = false;
    if (place.where.id)
        TRY(bitset_has(&rebuild->vault.claims, ANY_CLAIMANT, place.where.id, &has_claim));
    if (!has_claim)
        TRY(enter_package(rebuild, key, &place));
    note_entered(descent, place.where.id);

    bool had_claim;
    TRY(bitset_add(&rebuild->vault.claims, ANY_CLAIMANT, place.where.id, NULL));
    TRY(bitset_add(&rebuild->vault.claims, descent->uploader, place.where.id, &had_claim));
    if (!had_claim) {
        claim added = {.package = place.where.id, .vault = rebuild->vault.id, .member = descent->uploader};
        claims_put(rebuild->conn, added, NO_RUN);
        rebuild->vault.used_bytes += place.where.size;
    }
    return OK;
}

/* An object that cannot be read has no head. The known catalog may have its references, so that what lies
 * below it stays, and a backup can put it back. */
static STATUS take_known_children(const catalog_rebuild *rebuild, open_object *opened) {
    catalog *known = rebuild->known->catalog;
    piece found;
    SCOPED(placed_objects) rows = {0};
    TRY(find_known_piece(rebuild, (place_key){.vault = rebuild->vault.id, .id = opened->id}, &found));
    TRY(objects_get_placed(known, rebuild->vault.known_id, found.id, &rows));
    if (rows.n == 0)
        return OK;
    AUTO_FREE serials targets = {0};
    reader refs = reader_of(rows.at[0].row.refs);
    int64_t target = 0;
    while (refs_next(&refs, &target))
        vec_add(&targets, target);
    opened->kind = rows.at[0].row.kind;
    return pieces_get_hashes(known, &targets, &opened->children);
}

/* Pushes the object, unless it is entered already. */
static STATUS visit_object(tree_descent *descent, digest id) {
    place_key key = {.vault = descent->rebuild->vault.id, .id = id};
    SCOPED(buf) head = {0};
    known_place place;
    TRY(find_place(descent->rebuild, key, &place, &head));
    if (place.where.id) {
        note_entered(descent, place.where.id);
        return OK;
    }

    object_view view = {0};
    if (head.n)
        TRY(object_parse_head(buf_span(&head), &view));
    open_object *opened = vec_push(&descent->stack);
    *opened = (open_object){.id = id, .place = place, .kind = view.kind};
    for (size_t i = 0; i < view.object_count; i++)
        vec_add(&opened->children, view.objects[i]);
    for (size_t i = 0; i < view.package_count; i++)
        vec_add(&opened->children, view.packages[i]);
    return head.n ? OK : take_known_children(descent->rebuild, opened);
}

/* Enters the innermost object, whose children are all entered, and pops it. */
static STATUS finish_object(tree_descent *descent) {
    catalog_rebuild *rebuild = descent->rebuild;
    open_object *done = innermost(descent);
    TRY(enter_piece(rebuild, (place_key){.vault = rebuild->vault.id, .id = done->id}, &done->place));
    object_row row = {
        .id = done->place.where.id,
        .vault = rebuild->vault.id,
        .kind = done->kind,
        .member = descent->uploader,
        .refs = buf_span(&done->refs),
    };
    objects_insert(rebuild->conn, &row, NO_RUN);
    rebuild->vault.used_bytes += done->place.where.size;

    open_object_free(done);
    descent->stack.n--;
    note_entered(descent, row.id);
    return check_cancelled();
}

/* Children are entered first, so that references point to smaller serials. */
status enter_tree(catalog_rebuild *rebuild, const digest *top, int64_t uploader, int64_t *serial) {
    SCOPED(tree_descent) descent = {.rebuild = rebuild, .uploader = uploader};
    TRY(visit_object(&descent, *top));
    while (descent.stack.n) {
        open_object *parent = innermost(&descent);
        if (parent->next_child == parent->children.n) {
            TRY(finish_object(&descent));
            continue;
        }
        digest child = parent->children.at[parent->next_child];
        parent->next_child++;
        if (refers_to_packages(parent->kind))
            TRY(visit_package(&descent, child));
        else
            TRY(visit_object(&descent, child));
    }
    *serial = descent.top_serial;
    return OK;
}

status is_tree_whole(catalog_rebuild *rebuild, const digest *top, bool *is_whole) {
    AUTO_FREE VEC(place_key) to_visit = {0};
    SCOPED(diskmap) visited = {0};
    SCOPED(buf) head = {0};
    *vec_push(&to_visit) = (place_key){.vault = rebuild->vault.id, .id = *top};
    *is_whole = true;
    while (to_visit.n && *is_whole) {
        to_visit.n--;
        place_key key = to_visit.at[to_visit.n];
        bool is_new;
        known_place place;
        object_view view = {0};
        TRY(diskmap_add(&visited, SPAN_OF(key), &is_new));
        if (!is_new)
            continue;
        TRY(find_place(rebuild, key, &place, &head));
        *is_whole = place.where.blob != 0;
        if (!*is_whole && !key.vault) {
            TRY(find_place(rebuild, (place_key){.vault = wrapped_holder(rebuild->vault.id), .id = key.id},
                           &place, NULL));
            *is_whole = place.where.blob != 0;
        }
        if (!*is_whole && !key.vault)
            TRY(diskmap_get(&rebuild->vault.substituted, SPAN_OF(key.id), NULL, is_whole));
        if (head.n)
            TRY(object_parse_head(buf_span(&head), &view));
        for (size_t i = 0; i < view.object_count; i++)
            *vec_push(&to_visit) = (place_key){.vault = key.vault, .id = view.objects[i]};
        for (size_t i = 0; i < view.package_count; i++)
            *vec_push(&to_visit) = (place_key){.vault = 0, .id = view.packages[i]};
    }
    return OK;
}
