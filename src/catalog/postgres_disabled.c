/* Takes the place of postgres.c in a build without PostgreSQL. Connecting fails, so nothing else is ever
 * asked. */
#include "catalog/driver.h"

static status refuse_to_connect(db_connection *c, const char *url, catalog_mode mode) {
    (void)c;
    (void)url;
    (void)mode;
    return failure(ERR_FAILED,
                   "the catalog is in PostgreSQL, but this reed was built without it. Use a build "
                   "with -DREED_WITH_POSTGRESQL=ON");
}

static status wait_for_nothing(db_connection *c, bool collect) {
    (void)c;
    (void)collect;
    return OK;
}

const db_driver postgres_driver = {
    .limits = {.connections = 1, .active = 1, .writers = 1},
    .connect = refuse_to_connect,
    .wait = wait_for_nothing,
};
