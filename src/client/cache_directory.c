#include "client/cache_directory.h"

#include "base/file.h"
#include "base/text.h"

char *cache_of_repository(const session *s) {
    AUTO_FREE char *root = NULL;
    if (s->options.cache_directory)
        root = path_absolute(s->options.cache_directory);
    else
        root = xdg_directory("XDG_CACHE_HOME", ".cache");
    return xprintf("%s/%.16s", root, hex_id(&s->roster->repository).s);
}
