/* A repository's `config`. The stores that it names are never opened. */
#include "base/file.h"
#include "fuzz/harness.h"
#include "fuzz/scratch.h"
#include "server/repository.h"
#include "support/team.h"

static store *home;

/* Nothing here outlives the process, and syncing would take most of the time. */
int fsync(int fd);
int fsync(int fd) {
    return fd < 0 ? -1 : 0;
}

static repository at_home(void) {
    return (repository){.address = home->url, .home = home, .data = home, .keys = home};
}

static void seed_config_of(const repository *repo) {
    SCOPED(buf) text = {0};
    INSIST(repository_write_config(repo));
    INSIST(store_get(home, layout_config().s, MIB, &text));
    seed(buf_span(&text));
}

void fuzz_start(void) {
    static char data[] = "/data", keys[] = "/keys\xff", database[] = "postgresql://reed@localhost/reed";
    INSIST(store_open(scratch_directory(), &home));
    repository repo = at_home();
    seed_config_of(&repo);
    repo.is_mirror = true;
    seed_config_of(&repo);
    repo.is_mirror = false;
    repo.promoting_from = 7;
    seed_config_of(&repo);
    repo.promoting_from = 0;
    repo.has_single_writer = true;
    repo.where = (locations){.data_store = data, .key_store = keys, .catalog = database};
    seed_config_of(&repo);
    seed(span_text("{\"reed\": \"repository\", \"version\": 1, \"id\": "
                   "\"0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef\"}"));
}

static bool same_location(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* What was read must mean the same after it is written again, as a migration and a repair do. */
void fuzz_one(span input) {
    repository first = at_home();
    repository second = at_home();
    INSIST(store_remove(home, layout_spare(layout_config().s).s));
    INSIST(store_put(home, layout_config().s, &input, 1));
    if (!decoded(repository_read_config(&first)))
        return;
    EXPECT(first.config_version >= 1 && first.config_version <= JOURNAL_CONFIG_VERSION);
    INSIST(repository_write_config(&first));
    INSIST(repository_verify_config(&first));
    INSIST(repository_read_config(&second));
    EXPECT(digest_equal(&first.id, &second.id) && first.has_single_writer == second.has_single_writer);
    EXPECT(first.is_mirror == second.is_mirror && first.promoting_from == second.promoting_from);
    EXPECT(same_location(first.where.data_store, second.where.data_store));
    EXPECT(same_location(first.where.key_store, second.where.key_store));
    EXPECT(same_location(first.where.catalog, second.where.catalog));
    locations_free(&first.where);
    locations_free(&second.where);
}
