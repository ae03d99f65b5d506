#include "os/holes.h"

#include "base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define LEAST_MISSING_BYTES ((off_t)(32 * KIB))

bool may_have_holes(const struct stat *st) {
    return S_ISREG(st->st_mode) && st->st_blocks * S_BLKSIZE + LEAST_MISSING_BYTES < st->st_size;
}

off_t find_data(int fd, off_t offset, off_t end) {
    off_t found = lseek(fd, offset, SEEK_DATA);
    if (found >= 0)
        return LESSER(found, end);
    bool only_hole_follows = errno == ENXIO;
    return only_hole_follows ? end : offset;
}

off_t find_hole(int fd, off_t offset, off_t end) {
    off_t found = lseek(fd, offset, SEEK_HOLE);
    if (found <= offset)
        return end;
    return LESSER(found, end);
}

bool punch_hole(int fd, off_t offset, off_t size) {
    return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size) == 0;
}
