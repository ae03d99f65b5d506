/* Writing a blob, in three round trips: create a temporary file; fill, sync and close it; give it its name,
 * and sync the directory. The name must wait for the second answer, since a server goes on after a failed
 * write. */
#include "format/layout.h"
#include "store/sftp/parents.h"

enum { MAX_ATTEMPTS = 8 };
/* Requests are sent once they have this many bytes, so that the server starts early and the queue stays
 * small. */
#define BATCH_BYTES (256 * KIB)
/* A write that fails with less than this to spare is put down to a full disk. */
#define NEARLY_FULL MIB

/* The functions of an attempt return ERR_NOT_FOUND if another attempt may succeed. */
typedef struct {
    sftp_store *store;
    sftp_connection *connection;
    const store_upload *upload;
    char *path, *temporary;
    parents above;
    sftp_ticket created;
    sftp_tickets writes;
} attempt;

static void attempt_free(attempt *a) {
    free(a->path);
    free(a->temporary);
    parents_free(&a->above);
    free(a->writes.at);
}

/* Version 3 of SFTP has no code for a full disk. */
static STATUS check_space(const attempt *a) {
    if (sftp_free_space(a->store, a->connection) < NEARLY_FULL)
        return failure(ERR_FULL, "no space left on the server's disk");
    return OK;
}

static STATUS await_change(const attempt *a, sftp_ticket ticket, const char *action) {
    sftp_reply reply;
    TRY(sftp_await(a->connection, ticket, &reply));
    if (reply.code == FX_FAILURE)
        TRY(check_space(a));
    return sftp_status_of(&reply, action);
}

static STATUS create_temporary(attempt *a) {
    parents_queue_mkdirs(&a->above, a->path);
    a->created = sftp_queue_create(a->connection, a->temporary, a->upload->is_private);
    parents_queue_opens(&a->above, a->path);
    status result = await_change(a, a->created, "create a file");
    if (result != ERR_NOT_FOUND)
        return result;
    TRY(parents_check_mkdirs(&a->above));
    TRY(check_space(a));
    TRY(make_store_directory(a->store, a->connection));
    return failure(ERR_NOT_FOUND, "the server cannot make a directory for it");
}

static STATUS send_data(attempt *a, uint64_t offset, span data) {
    throttle *pace = a->upload->pace;
    if (pace)
        TRY(throttle_wait(pace, data.n));
    vec_add(&a->writes, sftp_queue_write(a->connection, a->created, offset, data));
    bool ends_batch = (offset + data.n) % BATCH_BYTES == 0;
    return pace || ends_batch ? sftp_flush(a->connection) : OK;
}

/* Small parts share a request. */
static STATUS send_parts(attempt *a) {
    const store_upload *upload = a->upload;
    size_t step = SFTP_TRANSFER_BYTES;
    if (upload->pace)
        step = LESSER(step, throttle_step(upload->pace));
    SCOPED(buf) gathered = {0};
    uint64_t offset = 0;
    for (size_t i = 0; i < upload->part_count; i++) {
        for (reader part = reader_of(upload->parts[i]); part.n;) {
            buf_add(&gathered, rd_take(&part, LESSER(part.n, step - gathered.n)));
            if (gathered.n < step)
                continue;
            TRY(send_data(a, offset, buf_span(&gathered)));
            offset += gathered.n;
            gathered.n = 0;
        }
    }
    return gathered.n ? send_data(a, offset, buf_span(&gathered)) : OK;
}

static STATUS refuse_without_links(void) {
    return failure(ERR_FAILED, "the server lacks hard links, and so put-if-absent, which keeps two machines "
                               "from overwriting each other");
}

/* A server answers alike whether a name is taken or its file system has no links. So it is asked once for a
 * link under a name that nobody else uses. */
typedef struct {
    sftp_ticket linked, removed;
} link_trial;

static link_trial queue_link_trial(const attempt *a) {
    AUTO_FREE char *second = xprintf("%s0", a->temporary);
    link_trial trial = {.linked = sftp_queue_hardlink(a->connection, a->temporary, second)};
    trial.removed = sftp_queue_remove(a->connection, second);
    return trial;
}

static STATUS await_link_trial(const attempt *a, link_trial trial) {
    status linked = await_change(a, trial.linked, "link it");
    if (linked != OK)
        return linked == ERR_FAILED ? refuse_without_links() : linked;
    a->store->has_made_link = true;
    sftp_reply removed;
    return sftp_await(a->connection, trial.removed, &removed);
}

static STATUS fill_temporary(attempt *a) {
    sftp_connection *c = a->connection;
    TRY(send_parts(a));
    if (sftp_offers(c, SFTP_FSYNC))
        vec_add(&a->writes, sftp_queue_fsync(c, a->created));
    else
        warn_of_missing_sync(a->store, "files");
    vec_add(&a->writes, sftp_queue_close(c, a->created));
    bool needs_trial = a->upload->if_absent && !a->store->has_made_link;
    link_trial trial = needs_trial ? queue_link_trial(a) : (link_trial){0};
    vec_each (write, &a->writes)
        TRY(await_change(a, *write, "write and sync the data"));
    return needs_trial ? await_link_trial(a, trial) : OK;
}

static STATUS rename_into_place(attempt *a) {
    sftp_ticket renamed = sftp_queue_rename(a->connection, a->temporary, a->path);
    TRY(parents_sync(&a->above));
    if (sftp_offers(a->connection, SFTP_POSIX_RENAME))
        return await_change(a, renamed, "rename the temporary file");
    return await_change(a, renamed, "rename the temporary file, perhaps because it cannot replace one");
}

/* Only a link is decided by the server's file system. SFTP's own rename should refuse to replace a file too,
 * but many servers replace it, and OpenSSH without links first looks and then renames. */
static STATUS link_into_place(attempt *a) {
    sftp_connection *c = a->connection;
    sftp_ticket linked = sftp_queue_hardlink(c, a->temporary, a->path);
    sftp_ticket found = sftp_queue_lstat(c, a->path);
    sftp_ticket removed = sftp_queue_remove(c, a->temporary);
    /* Even a loser syncs. Its caller may rely on the blob that is there, whose writer may have died too soon.
     */
    TRY(parents_sync(&a->above));
    sftp_reply link, target, removal;
    TRY(sftp_await(c, linked, &link));
    TRY(sftp_await(c, found, &target));
    TRY(sftp_await(c, removed, &removal));
    if (link.code != FX_OK && target.code == FX_OK)
        return failure(ERR_EXISTS, "it exists already");
    status result = await_change(a, linked, "link the temporary file");
    /* The name may have been taken, and freed again since. */
    return result == ERR_FAILED && link.code == FX_FAILURE ? ERR_NOT_FOUND : result;
}

static STATUS put_once(sftp_store *s, sftp_connection *c, const store_upload *upload) {
    SCOPED(attempt) a = {
        .store = s, .connection = c, .upload = upload, .above = {.store = s, .connection = c}};
    a.path = sftp_path_of(s, upload->name);
    a.temporary = xprintf("%s%s", a.path, layout_new_unfinished_suffix().s);
    TRY(create_temporary(&a));
    status result = fill_temporary(&a);
    if (result == OK)
        result = upload->if_absent ? link_into_place(&a) : rename_into_place(&a);
    /* If the connection is gone, the file stays, and listings point it out as unfinished. */
    if (result != OK && result != ERR_EXISTS)
        BEST_EFFORT(sftp_await_success(c, sftp_queue_remove(c, a.temporary), "remove the temporary file"));
    return result;
}

status sftp_put_blob(sftp_store *s, sftp_connection *c, const store_upload *upload) {
    if (upload->if_absent && !sftp_offers(c, SFTP_HARDLINK))
        return refuse_without_links();
    /* A prune may take the temporary file for a leftover and delete it, and then the write starts again. */
    for (int i = 0; i < MAX_ATTEMPTS; i++) {
        status result = put_once(s, c, upload);
        if (result != ERR_NOT_FOUND)
            return result;
    }
    return ERR_FAILED;
}
