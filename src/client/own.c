#include "client/own.h"

#include "client/cache_directory.h"

static void add_if_there(const char *path, own_directories *out) {
    struct stat st;
    if (path && stat(path, &st) == 0)
        vec_add(out, st);
}

void own_directories_find(const session *s, own_directories *out) {
    AUTO_FREE char *caches = cache_of_repository(s);
    const repository_paths *local = connection_paths(s->connection);
    add_if_there(local->repository, out);
    vec_each (path, &local->data_stores)
        add_if_there(*path, out);
    add_if_there(local->key_store, out);
    add_if_there(caches, out);
}

bool own_directories_have(const own_directories *list, const struct stat *st) {
    vec_each (own, list)
        if (own->st_dev == st->st_dev && own->st_ino == st->st_ino)
            return true;
    return false;
}
