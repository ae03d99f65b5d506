#include "os/directory.h"

#include <dirent.h>

static void add_names(const uint8_t *block, size_t size, strings *names) {
    const uint8_t *record = block;
    while (record < block + size) {
        const char *name = (const char *)record + offsetof(struct dirent64, d_name);
        if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            strings_add(names, name);
        record += ((const struct dirent64 *)record)->d_reclen;
    }
}

/* readdir would need a descriptor of its own, and several more system calls for each directory. */
bool directory_names(int fd, strings *names) {
    _Alignas(struct dirent64) uint8_t block[32 * KIB];
    for (;;) {
        ssize_t size = getdents64(fd, block, sizeof block);
        if (size <= 0)
            return size == 0;
        add_names(block, (size_t)size, names);
    }
}
