#include "faults/repeatable.h"

#include "format/tree.h"

#include <sodium.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <time.h>

/* Each size of request has its own stream, so that one more temporary name does not change the keys. */
enum { STREAMS = 127 };
static _Atomic uint64_t draws[STREAMS];
static test_phase current_phase;
static int64_t installed_at;

static void next_bytes(void *out, size_t n) {
    const uint64_t key[randombytes_SEEDBYTES / sizeof(uint64_t)] = {current_phase, n, draws[n % STREAMS]++};
    randombytes_buf_deterministic(out, n, (const uint8_t *)key);
}

static uint32_t next_word(void) {
    uint32_t word;
    next_bytes(&word, sizeof word);
    return word;
}

/* SQLite salts its log. */
static int seed_sqlite(sqlite3_vfs *system, int n, char *out) {
    (void)system;
    next_bytes(out, (size_t)n);
    return n;
}

void repeatable_install(void) {
    static randombytes_implementation source = {.random = next_word, .buf = next_bytes};
    require_memory(randombytes_set_implementation(&source) == 0);
    sqlite3_vfs_find(NULL)->xRandomness = seed_sqlite;
    installed_at = time(NULL);
}

void repeatable_begin(test_phase phase) {
    current_phase = phase;
    for (size_t i = 0; i < STREAMS; i++)
        draws[i] = 0;
    sqlite3_randomness(0, NULL);
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int64_t __wrap_clock_unix(void);
timestamp __wrap_timestamp_now(void);

int64_t __wrap_clock_unix(void) {
    return installed_at + current_phase;
}

timestamp __wrap_timestamp_now(void) {
    return (timestamp){.seconds = __wrap_clock_unix()};
}
/* NOLINTEND(bugprone-reserved-identifier) */
