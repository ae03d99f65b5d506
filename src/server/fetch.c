/* Reads of packages and objects. A piece that the vault does not hold is answered like one that does not
 * exist. */
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "server/handlers.h"
#include "server/read_pieces.h"

/* A prefetch may pass over many objects without adding one to the reply, so its work has its own limit. */
enum { MAX_OBJECTS_VISITED = 8 * BATCH_MAX_ITEMS };

static STATUS find_in_catalog(const server_request *request, piece_kind kind, id_list ids, piece *found,
                              bool *has_all) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(pieces_find(conn, request_scope(request, kind), ids.at, ids.n, found));
    *has_all = true;
    for (size_t i = 0; i < ids.n; i++)
        if (!found[i].blob && !found[i].retired)
            *has_all = false;
    return OK;
}

/* Appends one read for each id. */
static STATUS find_requested(server_request *request, piece_kind kind, id_list ids, piece_reads *out) {
    AUTO_FREE piece *found = xcalloc(ids.n + 1, sizeof *found);
    bool has_all;
    TRY(find_in_catalog(request, kind, ids, found, &has_all));
    /* The client may know of a snapshot from a server whose catalog is further on. */
    if (!has_all) {
        TRY(journal_catch_up(request->repo->journal));
        TRY(find_in_catalog(request, kind, ids, found, &has_all));
    }
    for (size_t i = 0; i < ids.n; i++)
        vec_push(out)->where = piece_as_stored(found[i]);
    return OK;
}

static STATUS read_into_reply(server_request *request, piece_reads *reads, piece_writer writer) {
    piece_source source = {.repo = request->repo, .vault = request->vault->hash};
    if (request->repo->data->abilities.remote)
        source.cache = &request->server->blocks;
    return read_pieces_for_reader(&source, reads, writer);
}

/* A data rekey may have replaced a copy since it was looked up. */
static STATUS require_same_copies(server_request *request, id_list ids, const piece_reads *reads) {
    for (size_t i = 0; i < ids.n; i++) {
        const piece_read *read = &reads->at[i];
        if (!read->unreadable || !read->where.blob)
            continue;
        piece now;
        bool is_found;
        TRY(find_in_catalog(request, PIECE_PACKAGE, (id_list){.at = &ids.at[i], .n = 1}, &now, &is_found));
        if (now.blob && now.wrapped_copy != read->where.wrapped_copy)
            return request_start_again(request);
    }
    return OK;
}

status handle_get_packages(server_request *request) {
    get_packages_request args;
    TRY(get_packages_request_decode(request->message, &args));
    AUTO_FREE piece_reads reads = {0};
    TRY(find_requested(request, PIECE_PACKAGE, args.ids, &reads));
    for (size_t i = 0; i < reads.n && args.verifies; i++)
        reads.at[i].hash = &args.ids.at[i];
    size_t size = fit_pieces_to_reply(&reads);
    piece_writer writer = get_packages_reply_encode(reads.n, size, request->reply);
    TRY(read_into_reply(request, &reads, writer));
    TRY(require_same_copies(request, args.ids, &reads));
    AUTO_FREE wrap_epochs epochs = {0};
    vec_each (read, &reads)
        vec_add(&epochs, read->where.wrap_epoch);
    get_packages_reply_add_epochs(&epochs, request->reply);
    return OK;
}

/* The objects that were asked for, and those below them that the client is likely to want next. */
typedef struct {
    serials to_visit; /* a stack */
    int64_t older;    /* serials below this one are left out */
    idmap chosen;
    digests ids;
    piece_reads reads; /* one for each id */
    size_t bytes;
} object_choice;

static void object_choice_free(object_choice *choice) {
    free(choice->to_visit.at);
    idmap_free(&choice->chosen);
    free(choice->ids.at);
    free(choice->reads.at);
}

/* They are pushed last to first, so that they are visited in order. */
static void push_children(object_choice *choice, span refs) {
    AUTO_FREE serials children = {0};
    reader in = reader_of(refs);
    int64_t child = 0;
    while (refs_next(&in, &child))
        vec_add(&children, child);
    for (size_t i = children.n; i > 0; i--)
        vec_add(&choice->to_visit, children.at[i - 1]);
}

static void choose(object_choice *choice, const placed_object *candidate) {
    idmap_put(&choice->chosen, &candidate->hash, choice);
    vec_add(&choice->ids, candidate->hash);
    vec_push(&choice->reads)->where = candidate->where;
    choice->bytes += candidate->where.size;
}

static void note_served(served_objects *served, const object_row *row) {
    if (row->kind == OBJECT_SNAPSHOT) {
        served->summary_count++;
        served->summary = row->id;
    } else {
        vec_add(&served->others, row->id);
    }
}

/* The walk is depth first, as a client's is, so that one reply serves it for long. */
static STATUS choose_objects(server_request *request, const get_objects_request *args,
                             object_choice *choice) {
    SCOPED(placed_objects) found = {0};
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    for (size_t visited = 0; visited < MAX_OBJECTS_VISITED; visited++) {
        if (choice->to_visit.n == 0 || choice->ids.n == BATCH_MAX_ITEMS)
            break;
        choice->to_visit.n--;
        int64_t id = choice->to_visit.at[choice->to_visit.n];
        if (id < choice->older)
            continue;
        TRY(objects_read_placed(conn, request->vault->id, id, &found));
        if (found.n == 0 || idmap_get(&choice->chosen, &found.at[0].hash))
            continue;

        /* The first object is sent whatever its kind. */
        const object_row *row = &found.at[0].row;
        bool describes_a_file = row->kind == OBJECT_RECIPE || row->kind == OBJECT_RECIPE_INDEX;
        if (visited > 0 && describes_a_file && args->prefetch == PREFETCH_DIRECTORIES)
            continue;
        choose(choice, &found.at[0]);
        note_served(&request->served, row);
        if (choice->bytes >= args->budget)
            break;
        if (args->prefetch != PREFETCH_NONE && !refers_to_packages(row->kind))
            push_children(choice, row->refs);
    }
    return OK;
}

status handle_get_objects(server_request *request) {
    get_objects_request args;
    TRY(get_objects_request_decode(request->message, &args));
    AUTO_FREE piece_reads asked = {0};
    TRY(find_requested(request, PIECE_OBJECT, args.ids, &asked));

    SCOPED(object_choice) choice = {0};
    for (size_t i = asked.n; i > 0; i--)
        vec_add(&choice.to_visit, asked.at[i - 1].where.id);
    if (args.prefetch == PREFETCH_RECENT && asked.n)
        TRY(snapshots_get_last_before(request->repo->catalog, request->vault->id, asked.at[0].where.id,
                                      &choice.older));
    TRY(choose_objects(request, &args, &choice));

    size_t size = fit_pieces_to_reply(&choice.reads);
    get_objects_reply reply = {.ids = ID_LIST(choice.ids)};
    piece_writer writer = get_objects_reply_encode(&reply, size, request->reply);
    return read_into_reply(request, &choice.reads, writer);
}
