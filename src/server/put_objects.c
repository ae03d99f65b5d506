/* Uploads of objects. Those that the vault lacks go into one new pack.
 *
 * An object is accepted only after all that it refers to. So the catalog never has a reference that dangles,
 * and references only point to smaller serials. Prune and check rest on both. */
#include "base/text.h"
#include "catalog/objects.h"
#include "crypto/sha256.h"
#include "server/handlers.h"
#include "server/suspects.h"
#include "server/upload.h"

static STATUS take_objects(const server_request *request, object_list sent, upload *items) {
    listed_object item;
    while (object_list_next(&sent, &item)) {
        TRY(check_uploaded_object(request, &item));
        vec_add(&items->ids, item.id);
        vec_add(&items->bytes, item.bytes);
    }
    return OK;
}

/* Only its uploader, or a reader, may put a lost object back: anyone else could put anything there. */
static STATUS require_right_to_heal(const server_request *request, const upload *items) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    for (size_t i = 0; i < items->ids.n; i++) {
        bool replaces = items->found[i].id && piece_is_wanted(&items->found[i]);
        if (!replaces)
            continue;
        piece in_scope;
        TRY(pieces_find(conn, request_scope(request, PIECE_OBJECT), &items->ids.at[i], 1, &in_scope));
        if (!in_scope.id)
            return failure(ERR_DENIED, "access denied: object %s is another writer's",
                           short_id(&items->ids.at[i]).s);
    }
    return OK;
}

/* The turn that enters one request's objects. */
typedef struct {
    const server_request *request;
    journal_turn *turn;
    item_writer writer;
    idmap entered;           /* from the id of each object so far, but for substitutions, to its place */
    serials earlier_targets; /* the objects of earlier requests that these refer to */
    buf refs;
} object_intake;

static void object_intake_free(object_intake *intake) {
    idmap_free(&intake->entered);
    free(intake->earlier_targets.at);
    buf_free(&intake->refs);
    item_writer_free(&intake->writer);
}

/* NULL unless it is an object that came earlier in this request. */
static const piece *find_entered(const object_intake *intake, piece_kind kind, const digest *id) {
    return kind == PIECE_OBJECT ? idmap_get(&intake->entered, id) : NULL;
}

/* A substitution may stand in for a package that is lost. One that is retired is read through substitutions
 * alone, so only those who could retire it may add to them. */
static bool may_be_replaced(const server_request *request, const piece *package) {
    return package->id && (!package->retired || may_govern(request->head, request->member));
}

/* Sets `refs` to the serials of the targets, each of which must be stored and within the caller's scope. */
static STATUS resolve_references(object_intake *intake, const object_view *view) {
    piece_kind kind = refers_to_packages(view->kind) ? PIECE_PACKAGE : PIECE_OBJECT;
    id_list targets = {.at = view->objects, .n = view->object_count};
    if (kind == PIECE_PACKAGE)
        targets = (id_list){.at = view->packages, .n = view->package_count};
    AUTO_FREE digests to_find = {0};
    for (size_t i = 0; i < targets.n; i++)
        if (!find_entered(intake, kind, &targets.at[i]))
            vec_add(&to_find, targets.at[i]);
    AUTO_FREE piece *found = xcalloc(to_find.n + 1, sizeof *found);
    if (to_find.n)
        TRY(pieces_find(intake->turn->conn, request_scope(intake->request, kind), to_find.at, to_find.n,
                        found));

    const piece *next_found = found;
    int64_t previous = 0;
    intake->refs.n = 0;
    for (size_t i = 0; i < targets.n; i++) {
        const piece *target = find_entered(intake, kind, &targets.at[i]);
        if (!target) {
            target = next_found;
            next_found++;
            if (kind == PIECE_OBJECT)
                vec_add(&intake->earlier_targets, target->id);
        }
        bool is_replaced = view->kind == OBJECT_SUBSTITUTION && i == 0;
        if (is_replaced ? !may_be_replaced(intake->request, target) : !target->blob)
            return failure(ERR_MISSING_REFERENCE, "vault %s does not hold %s %s", intake->request->head->name,
                           kind == PIECE_OBJECT ? "object" : "package", short_id(&targets.at[i]).s);
        refs_append(&intake->refs, &previous, target->id);
    }
    return OK;
}

/* Writes the object as new. One that replaces a lost or suspect copy is only checked here. */
static STATUS enter_object(object_intake *intake, span bytes, const piece *found, piece *placed) {
    object_view view;
    TRY(object_parse(bytes, &view));
    TRY(resolve_references(intake, &view));

    placed->id = found->id ? found->id : next_serial(&intake->turn->now);
    upload_item item = {.kind = ITEM_NEW,
                        .where = *placed,
                        .hash = view.id,
                        .object = view.kind,
                        .refs = buf_span(&intake->refs)};
    if (!found->id)
        item_writer_add(&intake->writer, &item);
    if (view.kind != OBJECT_SUBSTITUTION)
        idmap_put(&intake->entered, &view.id, placed);
    return OK;
}

/* A retirement drops substitutions without looking for references to them. */
static STATUS require_no_substitution_as_target(const object_intake *intake) {
    bool any = false;
    if (intake->request->roster->version >= FORMAT_2)
        TRY(substitutions_are_among(intake->turn->conn, &intake->earlier_targets, &any));
    return any ? failure(ERR_MISSING_REFERENCE, "no object may refer to a substitution") : OK;
}

static bool is_to_be_entered(const piece *found) {
    return piece_is_wanted(found) && !object_is_beyond_healing(found);
}

static status enter_objects(server_request *request, journal_turn *turn, void *context) {
    upload *items = context;
    SCOPED(object_intake) intake = {.request = request, .turn = turn, .writer = {.has_objects = true}};
    TRY(request_require_writable_epoch(request, items->blob.epoch));
    TRY(upload_look_up_again(request, turn, items));

    for (size_t i = 0; i < items->ids.n; i++) {
        piece *placed = &items->placed[i];
        if (!is_to_be_entered(&items->found[i]))
            continue;
        /* It was left out of the pack, and a prune has deleted the stored copy since. */
        if (!placed->size)
            return request_start_again(request);
        new_blob_use(&items->blob, placed);
        TRY(enter_object(&intake, items->bytes.at[i], &items->found[i], placed));
    }
    TRY(require_no_substitution_as_target(&intake));
    TRY(upload_add_change(request, turn, items, &intake.writer));

    for (size_t i = 0; i < items->ids.n; i++) {
        const piece *found = &items->found[i];
        if (found->id && is_to_be_entered(found))
            TRY(upload_add_healing(request, turn, items, i, (int64_t)items->placed[i].size - found->size));
    }
    return intake.writer.bytes.n ? upload_require_quota(request, turn->conn, items) : OK;
}

/* A substitution never waits in the outbox, since its package could be retired meanwhile. */
static turn_kind turn_kind_for(const upload *items) {
    vec_each (bytes, &items->bytes)
        if (object_peek_kind(*bytes) == OBJECT_SUBSTITUTION)
            return TURN_ENTER;
    return TURN_UPLOAD;
}

status handle_put_objects(server_request *request) {
    put_objects_request args;
    TRY(put_objects_request_decode(request->message, &args));
    SCOPED(upload) items = {
        .token = args.token,
        .scope = {.kind = VAULT_OBJECT, .vault = request->vault->id, .member = ANY_MEMBER},
        .blob = {.vault = request->vault, .epoch = request->head->epoch},
    };
    TRY(take_objects(request, args.objects, &items));

    TRY(upload_look_up(request, &items));
    TRY(reexamine_suspect_objects(request, items.found, items.ids.n));
    TRY(require_right_to_heal(request, &items));
    for (size_t i = 0; i < items.ids.n; i++) {
        if (!piece_is_wanted(&items.found[i]))
            continue;
        digest hash = sha256(items.bytes.at[i]);
        items.placed[i] = new_blob_add(&items.blob, items.bytes.at[i], &hash);
    }
    TRY(new_blob_store_if_room(request, &items.blob, args.objects.encoded.n));
    return new_blob_enter(request, &items.blob, turn_kind_for(&items), enter_objects, &items);
}
