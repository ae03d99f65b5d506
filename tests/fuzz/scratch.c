#include "fuzz/scratch.h"

#include "fuzz/harness.h"
#include "support/team.h"

#include <ftw.h>
#include <stdio.h>

static char *directory;
static catalog *empty_catalog;

static int delete_file(const char *path, const struct stat *about, int type, struct FTW *place) {
    (void)about, (void)type, (void)place;
    return remove(path);
}

static void clean_up(void) {
    if (empty_catalog)
        catalog_close(empty_catalog);
    nftw(directory, delete_file, 16, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_directory(void) {
    if (!directory) {
        const char *temporary = getenv("TMPDIR");
        directory = xprintf("%s/reed-fuzz-XXXXXX", temporary ? temporary : "/tmp");
        EXPECT(mkdtemp(directory) && atexit(clean_up) == 0);
    }
    return directory;
}

catalog *scratch_catalog(void) {
    if (!empty_catalog) {
        AUTO_FREE char *path = xprintf("%s/catalog.db", scratch_directory());
        INSIST(catalog_open(path, CATALOG_ENSURE, &(digest){{1}}, &empty_catalog));
    }
    return empty_catalog;
}
