#include "store/sftp/parents.h"

#include "base/file.h"
#include "base/operation.h"

enum { MAX_REMEMBERED_DIRECTORIES = 1024 };

void parents_free(parents *p) {
    strings_free(&p->unsynced);
    free(p->made.at);
    free(p->opened.at);
    free(p->synced.at);
}

void warn_of_missing_sync(sftp_store *s, const char *what) {
    if (!atomic_exchange(&s->has_warned_of_syncs, true))
        warning("the server of %s cannot sync %s, so a power cut there may lose what was written last",
                s->base.url, what);
}

static bool is_durable(sftp_store *s, const char *directory) {
    LOCK(&s->lock);
    return strings_has(&s->durable, directory);
}

static void remember_durable(sftp_store *s, const strings *directories) {
    LOCK(&s->lock);
    if (s->durable.n > MAX_REMEMBERED_DIRECTORIES)
        strings_free(&s->durable);
    vec_each (directory, directories)
        strings_add(&s->durable, *directory);
}

static void forget_durable(sftp_store *s) {
    LOCK(&s->lock);
    strings_free(&s->durable);
}

/* Whoever created a directory may have died before syncing it, so each process syncs it once itself. */
void parents_queue_mkdirs(parents *p, const char *path) {
    const char *below_store = path + strlen(p->store->address.path) + 1;
    for (const char *slash = strchr(below_store, '/'); slash; slash = strchr(slash + 1, '/')) {
        AUTO_FREE char *directory = xstrndup(path, (size_t)(slash - path));
        if (is_durable(p->store, directory))
            continue;
        vec_add(&p->made, sftp_queue_mkdir(p->connection, directory));
        strings_add(&p->unsynced, directory);
    }
}

/* Any other failure may only mean that the directory is there already. */
status parents_check_mkdirs(parents *p) {
    vec_each (made, &p->made) {
        sftp_reply reply;
        TRY(sftp_await(p->connection, *made, &reply));
        if (reply.code == FX_PERMISSION_DENIED)
            return sftp_status_of(&reply, "make a directory for it");
    }
    return OK;
}

/* SFTP has no sync for directories, but OpenSSH lets us open one as a file, and sync that. */
static sftp_ticket queue_open_parent(sftp_connection *c, const char *path) {
    AUTO_FREE char *parent = path_parent(path);
    return sftp_queue_open(c, parent);
}

void parents_queue_opens(parents *p, const char *path) {
    if (!sftp_offers(p->connection, SFTP_FSYNC))
        return;
    vec_add(&p->opened, queue_open_parent(p->connection, path));
    vec_each (directory, &p->unsynced)
        vec_add(&p->opened, queue_open_parent(p->connection, *directory));
}

status parents_sync(parents *p) {
    sftp_connection *c = p->connection;
    sftp_reply reply;
    vec_each (opened, &p->opened) {
        TRY(sftp_await(c, *opened, &reply));
        if (reply.code == FX_OK)
            vec_add(&p->synced, sftp_queue_fsync(c, *opened));
        else if (reply.code != FX_NO_SUCH_FILE)
            warn_of_missing_sync(p->store, "directories");
    }
    vec_each (synced, &p->synced) {
        TRY(sftp_await(c, *synced, &reply));
        /* The other codes say that there is no such sync. This one says that it has failed. */
        if (reply.code == FX_FAILURE)
            return sftp_status_of(&reply, "sync its directory");
        if (reply.code != FX_OK)
            warn_of_missing_sync(p->store, "directories");
    }
    remember_durable(p->store, &p->unsynced);
    return OK;
}

/* The path, and each directory on the way to it, from the top down. */
static void list_levels(const char *path, strings *levels) {
    for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/'))
        vec_add(levels, xstrndup(path, (size_t)(slash - path)));
    strings_add(levels, path);
}

status make_store_directory(sftp_store *s, sftp_connection *c) {
    forget_durable(s);
    SCOPED(strings) levels = {0};
    list_levels(s->address.path, &levels);
    SCOPED(parents) above = {.store = s, .connection = c};
    AUTO_FREE sftp_ticket *found = xcalloc(levels.n, sizeof *found);
    for (size_t i = 0; i < levels.n; i++) {
        vec_add(&above.made, sftp_queue_mkdir(c, levels.at[i]));
        found[i] = sftp_queue_stat(c, levels.at[i]);
    }
    for (size_t i = 0; i < levels.n; i++) {
        sftp_reply made, exists;
        TRY(sftp_await(c, above.made.at[i], &made));
        TRY(sftp_await(c, found[i], &exists));
        if (made.code == FX_OK)
            parents_queue_opens(&above, levels.at[i]);
        if (made.code != FX_OK && exists.code == FX_NO_SUCH_FILE) {
            AUTO_FREE char *action = xprintf("make the directory %s", levels.at[i]);
            return sftp_status_of(&made, action);
        }
    }
    return parents_sync(&above);
}
