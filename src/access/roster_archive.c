#include "access/roster_archive.h"

#include "access/roster_layer.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "os/atomic_file.h"
#include "os/directory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#define ARCHIVE_MAGIC "RARC"
/* A file is larger than this only if it has a single roster. */
#define FILE_BYTES (4 * MIB)
#define FILE_MAX_BYTES (ROSTER_MAX_BYTES + KIB)
#define POOL_MAX_BYTES (1024 * MIB)
static const version_range archive_versions = {.oldest = 1, .newest = 1};

static char *path_of(const char *state_directory, const char *name) {
    return xprintf("%s/rosters/%s", state_directory, name);
}

static bool has_file(const char *state_directory, const char *name) {
    AUTO_FREE char *path = path_of(state_directory, name);
    return access(path, F_OK) == 0;
}

static void name_after(uint32_t number, const digest *hash, char name[static ARCHIVE_NAME_SIZE]) {
    snprintf(name, ARCHIVE_NAME_SIZE, "%010u-%.16s", number, hex_id(hash).s);
}

static bool ends_a_file(const archive_writer *writer, uint32_t number, const digest *hash) {
    char name[ARCHIVE_NAME_SIZE];
    name_after(number, hash, name);
    return strcmp(name, writer->name) == 0 || has_file(writer->state_directory, name);
}

void archive_writer_free(archive_writer *writer) {
    buf_free(&writer->pending);
}

status archive_flush(archive_writer *writer) {
    if (writer->pending.n == 0)
        return OK;
    AUTO_FREE char *path = path_of(writer->state_directory, writer->name);
    AUTO_FREE char *folder = path_parent(path);
    span bytes = buf_span(&writer->pending);
    TRY(make_directories(folder, 0700));
    TRY(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
    writer->pending.n = 0;
    return OK;
}

static STATUS append(archive_writer *writer, uint32_t number, const digest *hash, const buf *bytes) {
    if (writer->pending.n + bytes->n > FILE_BYTES)
        TRY(archive_flush(writer));
    if (writer->pending.n == 0)
        buf_header(&writer->pending, ARCHIVE_MAGIC, archive_versions.newest);
    buf_blob(&writer->pending, buf_span(bytes));
    name_after(number, hash, writer->name);
    return OK;
}

status archive_add(archive_writer *writer, const team_roster *r) {
    if (r->version < FORMAT_2 || ends_a_file(writer, r->number, &r->hash))
        return OK;
    /* A roster's bases are in the stack of the one before it. */
    if (!ends_a_file(writer, r->number - 1, &r->previous))
        vec_each (base, &r->bases)
            TRY(append(writer, base->number, &base->hash, &base->bytes));
    return append(writer, r->number, &r->hash, &r->bytes);
}

bool archive_exists(const char *state_directory) {
    return has_file(state_directory, "");
}

status archive_list(const char *state_directory, strings *names) {
    AUTO_FREE char *folder = path_of(state_directory, "");
    AUTO_CLOSE int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 && (errno == ENOENT || errno == ENOTDIR))
        return OK;
    SCOPED(strings) found = {0};
    if (fd < 0 || !directory_names(fd, &found))
        return failure_errno("cannot list %s", folder);
    /* An unfinished write has a longer name. */
    vec_each (name, &found)
        if (strlen(*name) < ARCHIVE_NAME_SIZE)
            strings_add(names, *name);
    strings_sort_unique(names);
    return OK;
}

status archive_read(const char *state_directory, const char *name, buf *blobs) {
    AUTO_FREE char *path = path_of(state_directory, name);
    SCOPED(buf) bytes = {0};
    TRY(file_read(path, FILE_MAX_BYTES, &bytes));
    reader in = reader_of(buf_span(&bytes));
    uint8_t version;
    TRY(rd_versioned_header(&in, ARCHIVE_MAGIC, archive_versions, path, &version));
    span rosters = {.p = in.p, .n = in.n};
    while (in.n && !in.bad)
        rd_blob(&in, ROSTER_MAX_BYTES);
    TRY(rd_finish(&in, path));
    buf_add(blobs, rosters);
    return OK;
}

void roster_pool_free(roster_pool *pool) {
    vec_each (each, &pool->all) {
        buf_free(&(*each)->bytes);
        free(*each);
    }
    free(pool->all.at);
    idmap_free(&pool->by_hash);
}

status roster_pool_add(roster_pool *pool, span bytes, const char *source) {
    digest hash = sha256(bytes);
    if (roster_pool_find(pool, &hash))
        return OK;
    if (pool->bytes + bytes.n > POOL_MAX_BYTES)
        return failure(ERR_FAILED, "the rosters pass the limit of 1 GiB with those of %s", source);
    SCOPED(roster_layer) layer = {0};
    TRY(roster_layer_decode(bytes, &layer));
    const team_roster *listed = layer.listed;
    pooled_roster *added = xcalloc(1, sizeof *added);
    *added = (pooled_roster){.hash = hash,
                             .previous = listed->previous,
                             .base_hash = layer.base_hash,
                             .repository = listed->repository,
                             .number = listed->number,
                             .generation = listed->generation,
                             .base = layer.base,
                             .root = listed->root,
                             .source = source};
    buf_add(&added->bytes, bytes);
    pool->bytes += bytes.n;
    vec_add(&pool->all, added);
    idmap_put(&pool->by_hash, &hash, added);
    return OK;
}

static STATUS load_file(roster_pool *pool, const char *state_directory, const char *name,
                        const char *source) {
    SCOPED(buf) blobs = {0};
    TRY(archive_read(state_directory, name, &blobs));
    for (reader in = reader_of(buf_span(&blobs)); in.n;)
        TRY(roster_pool_add(pool, rd_blob(&in, ROSTER_MAX_BYTES), source));
    return OK;
}

status roster_pool_load(roster_pool *pool, const char *state_directory, const char *source) {
    SCOPED(strings) names = {0};
    TRY(archive_list(state_directory, &names));
    vec_each (name, &names) {
        TRY(check_cancelled());
        status result = load_file(pool, state_directory, *name, source);
        if (result == ERR_DAMAGED)
            warning("rosters/%s in %s is passed over: %s", *name, state_directory, status_message());
        else
            TRY(result);
    }
    return OK;
}

status roster_pool_get(const roster_pool *pool, const digest *hash, team_roster **out) {
    const pooled_roster *levels[MAX_BASES + 1];
    size_t height = 0;
    do {
        const pooled_roster *level = roster_pool_find(pool, height ? &levels[height - 1]->base_hash : hash);
        if (!level || height == COUNT(levels))
            return failure(ERR_DAMAGED, "a roster that was kept is missing, or one that it builds on");
        levels[height++] = level;
    } while (levels[height - 1]->base);

    SCOPED(buf) stack = {0};
    for (; height > 0; height--)
        buf_add(&stack, buf_span(&levels[height - 1]->bytes));
    return roster_decode(buf_span(&stack), out);
}
