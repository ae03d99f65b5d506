/* The step of a check that verifies the access log: both copies of each batch, and then the chain. */
#include "server/access_log/walk.h"
#include "server/check.h"

#include <stdio.h>

enum { BATCHES_AT_ONCE = 16 };

static STATUS list_batches(const checking *check, const char *after, small_files *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(check->request->repo->catalog, &conn));
    return small_files_list(conn, layout_prefix(BLOB_ACCESS_BATCH, NULL).s, after, BATCHES_AT_ONCE, out);
}

/* The walk reports a batch that has no good copy. */
static STATUS check_batch_copies(checking *check) {
    AUTO_FREE small_files page = {0};
    blob_name after = {0};
    do {
        SCOPED(checked_files) files = {0};
        TRY(list_batches(check, after.s, &page));
        vec_each (file, &page) {
            checked_file *f = vec_push(&files);
            f->file = *file;
            snprintf(f->title, sizeof f->title, "batch %u of the access log",
                     layout_parse(file->name.s).number);
            after = file->name;
        }
        TRY(check_copies(check, &files));
    } while (page.n == BATCHES_AT_ONCE);
    return OK;
}

static void note_problem(void *check, const char *problem) {
    check_note_problem(check, "%s", problem);
}

status check_access_log(checking *check) {
    if (!check->is_staff)
        return OK;
    TRY(check_batch_copies(check));
    SCOPED(access_walk) walk = {.request = check->request, .on_problem = note_problem, .context = check};
    status result = OK;
    while (result == OK && walk.place.stage != AT_END)
        result = access_walk_step(&walk);
    if (result != ERR_NEWER)
        return result;
    check_note_newer(check);
    return OK;
}
