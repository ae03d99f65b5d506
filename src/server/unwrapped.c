/* Counting and listing the packages that a data rekey has yet to wrap. Neither the order of a listing nor its
 * cursor may follow the packages' serials, which would tell the owner what other vaults had stored before. */
#include "server/unwrapped.h"

#include "catalog/bitset.h"
#include "catalog/objects.h"
#include "server/handlers.h"
#include "server/wrapped_copies.h"

enum { ROWS_PER_PAGE = 4096, OBJECTS_PER_PAGE = 64, PACKAGES_PER_REPLY = BATCH_MAX_ITEMS };

typedef void package_visitor(void *context, const held_package *package);

static STATUS each_unwrapped(const server_request *request, uint32_t epoch, package_visitor *visit,
                             void *context) {
    AUTO_FREE held_packages page = {0};
    int64_t after = 0;
    do {
        TRY(held_packages_list(request->repo->catalog, request->vault->id, after, ROWS_PER_PAGE, &page));
        vec_each (package, &page) {
            if (needs_wrapping(package, epoch))
                visit(context, package);
            after = package->package;
        }
        TRY(request_keep_alive(request));
    } while (page.n);
    return OK;
}

static void add_to_plan(void *context, const held_package *package) {
    wrapping_plan *plan = context;
    plan->packages++;
    plan->bytes += package->size;
    if (plan->is_exact ? package->is_shared : package->wrap_epoch == 0)
        plan->shared_bytes += package->size;
}

status handle_plan_wrapping(server_request *request) {
    wrapping_request args;
    TRY(wrapping_request_decode(request->message, &args));
    wrapping_plan plan = {.is_exact = member_is_staff(request->member)};
    TRY(each_unwrapped(request, args.epoch, add_to_plan, &plan));
    wrapping_plan_encode(&plan, request->reply);
    return OK;
}

/* In the order of ids. */

static int compare_ids(const void *a, const void *b) {
    return digest_compare(&((const listed_package *)a)->id, &((const listed_package *)b)->id);
}

static void keep_lowest_ids(list_unwrapped_reply *reply) {
    vec_sort(&reply->packages, compare_ids);
    reply->has_more |= reply->packages.n > PACKAGES_PER_REPLY;
    reply->packages.n = LESSER(reply->packages.n, (size_t)PACKAGES_PER_REPLY);
}

static void add_if_after_cursor(void *context, const held_package *package) {
    list_unwrapped_reply *reply = context;
    if (digest_compare(&package->hash, &reply->after) > 0)
        *vec_push(&reply->packages) = (listed_package){.id = package->hash, .size = package->size};
    if (reply->packages.n == 2 * (size_t)PACKAGES_PER_REPLY)
        keep_lowest_ids(reply);
}

static STATUS list_by_id(const server_request *request, uint32_t epoch, list_unwrapped_reply *reply) {
    TRY(each_unwrapped(request, epoch, add_if_after_cursor, reply));
    keep_lowest_ids(reply);
    if (reply->packages.n)
        reply->after = reply->packages.at[reply->packages.n - 1].id;
    return OK;
}

/* In the order of objects. A reply ends with the last package of an object. */

typedef struct {
    const server_request *request;
    uint32_t epoch;
    int64_t after; /* the last object that was looked at */
    bitset seen;
    list_unwrapped_reply *reply;
} object_scan;

static void object_scan_free(object_scan *scan) {
    bitset_free(&scan->seen);
}

static STATUS add_packages_of(object_scan *scan, const object_row *row) {
    if (row->vault != scan->request->vault->id || !refers_to_packages(row->kind))
        return OK;
    AUTO_FREE serials named = {0};
    reader refs = reader_of(row->refs);
    for (int64_t package = 0; refs_next(&refs, &package);) {
        bool was_seen;
        TRY(bitset_add(&scan->seen, 0, package, &was_seen));
        if (!was_seen)
            vec_add(&named, package);
    }
    AUTO_FREE held_packages held = {0};
    TRY(held_packages_get(scan->request->repo->catalog, row->vault, &named, &held));
    vec_each (package, &held)
        if (needs_wrapping(package, scan->epoch))
            *vec_push(&scan->reply->packages) = (listed_package){.id = package->hash, .size = package->size};
    return OK;
}

static STATUS read_next_objects(const object_scan *scan, object_rows *page) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(scan->request->repo->catalog, &conn));
    return objects_list_after(conn, scan->after, OBJECTS_PER_PAGE, page);
}

/* If a prune has taken the cursor's object, the scan starts over, and passes over what is done. */
static STATUS find_start(object_scan *scan) {
    OWNED(db) conn = NULL;
    piece last;
    TRY(catalog_read(scan->request->repo->catalog, &conn));
    TRY(pieces_find(conn, request_scope(scan->request, PIECE_OBJECT), &scan->reply->after, 1, &last));
    scan->after = last.id;
    return OK;
}

static STATUS set_cursor(const object_scan *scan) {
    int64_t last = scan->after;
    AUTO_FREE digests ids = {0};
    TRY(pieces_get_hashes(scan->request->repo->catalog, &(serials){.at = &last, .n = 1}, &ids));
    if (ids.n)
        scan->reply->after = ids.at[0];
    scan->reply->has_more = true;
    return OK;
}

static STATUS list_by_object(const server_request *request, uint32_t epoch, list_unwrapped_reply *reply) {
    SCOPED(object_scan) scan = {.request = request, .epoch = epoch, .reply = reply};
    SCOPED(object_rows) page = {0};
    TRY(find_start(&scan));
    do {
        TRY(read_next_objects(&scan, &page));
        vec_each (row, &page) {
            scan.after = row->id;
            TRY(add_packages_of(&scan, row));
            if (reply->packages.n >= PACKAGES_PER_REPLY)
                return set_cursor(&scan);
        }
        TRY(request_keep_alive(request));
    } while (page.n);
    return OK;
}

static STATUS get_target_epoch(const server_request *request, uint32_t *epoch) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(request->repo->catalog, &conn));
    return require_data_rekey(request, conn, epoch);
}

status handle_list_unwrapped(server_request *request) {
    list_unwrapped_request args;
    uint32_t epoch;
    TRY(list_unwrapped_request_decode(request->message, &args));
    TRY(get_target_epoch(request, &epoch));
    SCOPED(list_unwrapped_reply) reply = {.after = args.after};
    TRY(args.by_id ? list_by_id(request, epoch, &reply) : list_by_object(request, epoch, &reply));
    /* A package whose serial changed meanwhile may have been passed over. */
    journal_position now;
    TRY(position_get(request->repo->catalog, &now));
    TRY(request_require_same_line(request, &now));
    list_unwrapped_reply_encode(&reply, request->reply);
    return OK;
}

/* At the end. */

/* A client lists again after its first confirmation, and so has met every package of the objects before this
 * serial, unless it was lost. */
static STATUS find_first_wrapped_blob(const server_request *request, int64_t *serial) {
    AUTO_FREE blob_rows first = {0};
    TRY(blobs_list_of_holder(request->repo->catalog, wrapped_holder(request->vault->id),
                             (id_page){.newest = INT64_MAX, .limit = 1}, &first));
    *serial = first.n ? first.at[0].id : INT64_MAX;
    return OK;
}

static STATUS scan_next_objects(object_scan *scan, int64_t until, object_rows *page) {
    TRY(read_next_objects(scan, page));
    vec_each (row, page) {
        scan->after = row->id;
        if (row->id < until)
            TRY(add_packages_of(scan, row));
    }
    return request_keep_alive(scan->request);
}

status require_none_left_out(const server_request *request, uint32_t epoch) {
    wrapping_plan unwrapped = {0};
    TRY(each_unwrapped(request, epoch, add_to_plan, &unwrapped));
    if (unwrapped.packages == 0)
        return OK;

    int64_t until;
    SCOPED(list_unwrapped_reply) left_out = {0};
    SCOPED(object_scan) scan = {.request = request, .epoch = epoch, .reply = &left_out};
    SCOPED(object_rows) page = {0};
    TRY(find_first_wrapped_blob(request, &until));
    do {
        TRY(scan_next_objects(&scan, until, &page));
        if (left_out.packages.n)
            return failure(ERR_EXISTS, "backups have brought data that is not wrapped yet");
    } while (page.n && scan.after < until);
    return OK;
}
