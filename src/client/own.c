#include "client/own.h"

#include "client/cache_directory.h"

void own_directories_find(const session *s, own_directories *out) {
    AUTO_FREE char *caches = cache_of_repository(s);
    const repository_paths *local = connection_paths(s->connection);
    const char *const paths[] = {local->repository, local->data_store, local->key_store, caches};
    for (size_t i = 0; i < COUNT(paths); i++) {
        struct stat st;
        if (paths[i] && stat(paths[i], &st) == 0)
            vec_add(out, st);
    }
}

bool own_directories_have(const own_directories *list, const struct stat *st) {
    vec_each (own, list)
        if (own->st_dev == st->st_dev && own->st_ino == st->st_ino)
            return true;
    return false;
}
