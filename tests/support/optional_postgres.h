/* For test programs that repeat their cases on PostgreSQL, which a build may leave out. */
#pragma once

#include "support/check.h"

#ifdef REED_WITH_POSTGRESQL
#define BUILT_WITH_POSTGRESQL true
#else
#define BUILT_WITH_POSTGRESQL false
#endif

static inline void cases_on_postgresql(void **state) {
    (void)state;
    skip_because("this build lacks postgresql");
}

/* Reports one skipped case in place of those groups. Returns what a group of tests does. */
static inline int skip_postgresql_groups(void) {
    const struct CMUnitTest skipped[] = {cmocka_unit_test(cases_on_postgresql)};
    return cmocka_run_group_tests_name("PostgreSQL", skipped, NULL, NULL);
}
