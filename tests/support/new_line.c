#include "support/new_line.h"

#include "server/recovery/rebuild.h"
#include "support/check.h"

void start_new_line(const repository *repo) {
    journal_origin origin;
    SCOPED(known_state) known = {0};
    assert_ok(journal_identify(repo->keys, &origin));
    assert_ok(known_state_load(repo, &origin, &known));
    SCOPED(catalog_rebuild) rebuild = {.known = &known};
    assert_ok(rebuild_from_stores(&rebuild, true));
    assert_ok(rebuild_start_line(&rebuild, known.end));
}
