/* cmocka, with assertions that know about statuses, and seeded randomness. */
#pragma once

#include "base/bytes.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define assert_status(call, expected) check_status(call, expected, #call, __FILE__, __LINE__)
#define assert_ok(call) assert_status(call, OK)
void check_status(status found, status expected, const char *call, const char *file, int line);
/* The message of the last failure contains `part`. */
void assert_message(const char *part);

/* A group set-up that starts the libraries and picks the best hash kernel. */
int start_libraries(void **state);
#define RUN_TESTS(...)                                                                                       \
    int main(void) {                                                                                         \
        const struct CMUnitTest tests[] = {__VA_ARGS__};                                                     \
        return cmocka_run_group_tests(tests, start_libraries, NULL);                                         \
    }
/* Ends the case as skipped. The summary of the test run shows the reason. */
#define skip_because(...)                                                                                    \
    do {                                                                                                     \
        print_message(__VA_ARGS__);                                                                          \
        print_message("\n");                                                                                 \
        skip();                                                                                              \
    } while (0)
#define TEST(name) static void name(__attribute__((unused)) void **state)

/* The same seed gives the same numbers on every machine. */
typedef struct {
    uint64_t state;
} rng;
uint64_t rng_next(rng *generator);
size_t rng_below(rng *generator, size_t limit);
void rng_fill(rng *generator, void *out, size_t n);
