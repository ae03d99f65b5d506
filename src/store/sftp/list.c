/* Listing blobs. A page has the files of several directories, which are read side by side. */
#include "store/sftp/sftp.h"

#include <sys/stat.h>

enum { DIRECTORIES_IN_PAGE = 32, MAX_DEPTH = 16, MAX_ENTRIES_IN_PAGE = 4 * 1000 * 1000 };
/* OpenSSH answers a read with up to 100 entries. The reads of each round are twice as many as the last's. */
enum { FIRST_READS = 4, MAX_READS = 32 };

typedef struct {
    const char *prefix; /* of the names in it */
    sftp_ticket opened;
    sftp_tickets reads; /* of this round */
    bool is_finished;
} directory;

/* An entry whose kind the directory did not tell, such as a symbolic link. */
typedef struct {
    char *name;
    sftp_ticket examined;
} unclear_entry;

typedef struct {
    const sftp_store *store;
    sftp_connection *connection;
    store_listing *listing;
    VEC(directory) directories;
    VEC(unclear_entry) unclear;
    strings subdirectories; /* as prefixes */
    size_t entry_count;
} page_reader;

static void page_reader_free(page_reader *page) {
    vec_each (d, &page->directories)
        free(d->reads.at);
    free(page->directories.at);
    vec_each (entry, &page->unclear)
        free(entry->name);
    free(page->unclear.at);
    strings_free(&page->subdirectories);
}

static size_t depth_of(const char *name) {
    size_t depth = 1;
    for (const char *c = name; *c; c++)
        depth += *c == '/';
    return depth;
}

static STATUS add_entry(page_reader *page, const char *name, const sftp_file_info *info) {
    if (!S_ISDIR(info->mode)) {
        store_listing_add(page->listing, name, info->size, info->modified);
        return OK;
    }
    if (depth_of(name) > MAX_DEPTH)
        return failure(ERR_FAILED, "%s lies more than %d directories deep", name, MAX_DEPTH);
    vec_add(&page->subdirectories, xprintf("%s/", name));
    return OK;
}

static STATUS take_entry(page_reader *page, const directory *d, const sftp_entry *entry) {
    AUTO_FREE char *name = xprintf("%s%.*s", d->prefix, (int)entry->name.n, (const char *)entry->name.p);
    AUTO_FREE char *as_prefix = xprintf("%s/", name);
    /* Whether it is a file or a directory, all the names that it stands for then sort before the start. */
    bool is_skipped = strncmp(as_prefix, page->listing->from, strlen(as_prefix)) < 0;
    if (entry->name.p[0] == '.' || is_skipped)
        return OK;
    const sftp_file_info *info = &entry->info;
    if (S_ISDIR(info->mode) || (S_ISREG(info->mode) && info->has_size))
        return add_entry(page, name, info);
    AUTO_FREE char *path = sftp_path_of(page->store, name);
    unclear_entry unclear = {.name = TAKE(name), .examined = sftp_queue_stat(page->connection, path)};
    vec_add(&page->unclear, unclear);
    return OK;
}

/* ERR_NOT_FOUND is for blobs, and a listing never returns it. */
static STATUS refusal(const sftp_reply *reply, const char *verb, const char *name) {
    AUTO_FREE char *action = xprintf("%s %s", verb, *name ? name : "the directory");
    return sftp_status_of(reply, action) == OK ? OK : ERR_FAILED;
}

static STATUS receive_entries(page_reader *page, directory *d, sftp_ticket read) {
    sftp_reply reply;
    TRY(sftp_await(page->connection, read, &reply));
    d->is_finished |= reply.code == FX_EOF;
    /* What a server says to reads after the end is of no interest. */
    if (d->is_finished && reply.code != FX_OK)
        return OK;
    TRY(refusal(&reply, "read", d->prefix));
    reader entries = reader_of(reply.bytes);
    /* An answer without entries counts as one, so that no server can keep this going for ever. */
    page->entry_count += entries.n == 0;
    for (sftp_entry entry; sftp_take_entry(&entries, &entry); page->entry_count++)
        TRY(take_entry(page, d, &entry));
    sftp_discard(page->connection, read);
    if (page->entry_count > MAX_ENTRIES_IN_PAGE)
        return failure(ERR_FAILED, "%s and its neighbours have more than %d entries", d->prefix,
                       MAX_ENTRIES_IN_PAGE);
    return OK;
}

/* A directory that is not there has nothing to list. */
static STATUS open_directories(page_reader *page) {
    vec_each (d, &page->directories) {
        AUTO_FREE char *path = sftp_path_of(page->store, d->prefix);
        d->opened = sftp_queue_opendir(page->connection, path);
    }
    vec_each (d, &page->directories) {
        sftp_reply reply;
        TRY(sftp_await(page->connection, d->opened, &reply));
        d->is_finished = reply.code == FX_NO_SUCH_FILE;
        if (!d->is_finished)
            TRY(refusal(&reply, "open", d->prefix));
    }
    return OK;
}

/* Returns whether any directory is unfinished. */
static bool queue_reads(page_reader *page, size_t count) {
    bool is_any_left = false;
    vec_each (d, &page->directories) {
        d->reads.n = 0;
        while (!d->is_finished && d->reads.n < count)
            vec_add(&d->reads, sftp_queue_readdir(page->connection, d->opened));
        is_any_left |= !d->is_finished;
    }
    return is_any_left;
}

static STATUS read_directories(page_reader *page) {
    for (size_t count = FIRST_READS; queue_reads(page, count); count = LESSER(2 * count, (size_t)MAX_READS))
        vec_each (d, &page->directories)
            vec_each (read, &d->reads)
                TRY(receive_entries(page, d, *read));
    return OK;
}

static STATUS add_unclear_entries(page_reader *page) {
    vec_each (entry, &page->unclear) {
        sftp_reply reply;
        TRY(sftp_await(page->connection, entry->examined, &reply));
        if (reply.code == FX_NO_SUCH_FILE)
            continue;
        TRY(refusal(&reply, "examine", entry->name));
        /* It might be a directory, whose blobs must not pass for deleted. */
        if (!(reply.info.mode & S_IFMT))
            return failure(ERR_FAILED, "the server does not tell what kind of file %s is", entry->name);
        TRY(add_entry(page, entry->name, &reply.info));
    }
    return OK;
}

static void free_pending(void *position) {
    strings_free(position);
    free(position);
}

/* The position of a listing is the prefixes of the directories that are yet to be read. */
status sftp_list_blobs(const sftp_store *s, sftp_connection *c, store_listing *listing) {
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(strings));
        listing->free_position = free_pending;
        strings_add(listing->position, listing->prefix);
    }
    strings *pending = listing->position;
    size_t left = pending->n - LESSER(pending->n, (size_t)DIRECTORIES_IN_PAGE);
    SCOPED(page_reader) page = {.store = s, .connection = c, .listing = listing};
    for (size_t i = left; i < pending->n; i++)
        vec_push(&page.directories)->prefix = pending->at[i];
    TRY(open_directories(&page));
    TRY(read_directories(&page));
    TRY(add_unclear_entries(&page));

    while (pending->n > left)
        free(pending->at[--pending->n]);
    vec_each (prefix, &page.subdirectories)
        strings_add(pending, *prefix);
    listing->complete = pending->n == 0;
    return OK;
}
