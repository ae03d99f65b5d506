#include "client/restic/tree_spool.h"

#include "base/file.h"
#include "base/idmap.h"
#include "base/threads.h"

#include <sys/statvfs.h>

#define BLOCK_SIZE (512 * KIB)

typedef struct {
    pthread_mutex_t lock; /* held while it is downloaded */
    bool was_tried;
    size_t size;     /* 0 if it is not in the file */
    uint64_t offset; /* there */
} block;

struct tree_spool {
    restic_packs *packs;
    int fd;
    uint64_t limit;
    _Atomic uint64_t end;
    pthread_mutex_t lock; /* of `blocks` */
    idmap blocks;
};

tree_spool *tree_spool_new(restic_packs *packs) {
    int fd;
    if (file_temporary(NULL, &fd) != OK)
        return NULL;
    tree_spool *spool = xcalloc(1, sizeof *spool);
    spool->packs = packs;
    spool->fd = fd;
    /* The writer needs temporary files too. */
    struct statvfs disk;
    if (fstatvfs(fd, &disk) == 0)
        spool->limit = (uint64_t)disk.f_bavail * disk.f_frsize / 2;
    return spool;
}

void tree_spool_free(tree_spool *spool) {
    for (size_t i = 0; i < spool->blocks.cap; i++)
        free(spool->blocks.slots[i].value);
    idmap_free(&spool->blocks);
    close_pointee(&spool->fd);
    free(spool);
}

static block *block_at(tree_spool *spool, uint32_t pack, size_t start) {
    digest key = SHA256_OF(SPAN_OF(pack), SPAN_OF(start));
    LOCK(&spool->lock);
    block *found = idmap_get(&spool->blocks, &key);
    if (!found) {
        found = xcalloc(1, sizeof *found);
        idmap_put(&spool->blocks, &key, found);
    }
    return found;
}

static STATUS download_once(tree_spool *spool, uint32_t pack, size_t start, block *b) {
    LOCK(&b->lock);
    if (b->was_tried || spool->end + BLOCK_SIZE > spool->limit)
        return OK;
    b->was_tried = true;
    size_t size = LESSER(BLOCK_SIZE, restic_index_pack(spool->packs->index, pack).blob_bytes - start);
    AUTO_FREE uint8_t *bytes = xrealloc(NULL, size);
    TRY(restic_read_pack(spool->packs, pack, start, &(store_stretch){bytes, size}, 1));
    b->offset = atomic_fetch_add(&spool->end, size);
    if (write_fully(spool->fd, (span){bytes, size}, (off_t)b->offset))
        b->size = size;
    return OK;
}

static bool copy_out(const tree_spool *spool, block *b, size_t skipped, size_t size, buf *out) {
    LOCK(&b->lock);
    return skipped + size <= b->size &&
           read_fully(spool->fd, buf_extend(out, size), size, (off_t)(b->offset + skipped)) == (ssize_t)size;
}

status tree_spool_read(tree_spool *spool, const blob_place *place, buf *out) {
    size_t end = (size_t)place->offset + place->sealed_size;
    for (size_t position = place->offset; position < end;) {
        size_t skipped = position % BLOCK_SIZE;
        size_t size = LESSER(BLOCK_SIZE - skipped, end - position);
        block *b = block_at(spool, place->pack, position - skipped);
        TRY(download_once(spool, place->pack, position - skipped, b));
        if (!copy_out(spool, b, skipped, size, out))
            return failure(ERR_NOT_FOUND, "the tree is not in the temporary file");
        position += size;
    }
    return OK;
}
