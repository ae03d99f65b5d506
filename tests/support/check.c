#include "support/check.h"

#include "crypto/seal.h"
#include "crypto/sha256.h"

void check_status(status found, status expected, const char *call, const char *file, int line) {
    if (found == expected)
        return;
    print_error("%s gave status %d, not %d: %s\n", call, found, expected, found ? status_message() : "");
    _fail(file, line);
}

void assert_message(const char *part) {
    if (!strstr(status_message(), part))
        fail_msg("\"%s\" does not contain \"%s\"", status_message(), part);
}

int start_libraries(void **state) {
    (void)state;
    return crypto_start() == OK && sha256_select(NULL) == OK ? 0 : -1;
}

/* SplitMix64. */
uint64_t rng_next(rng *generator) {
    uint64_t z = generator->state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

size_t rng_below(rng *generator, size_t limit) {
    return (size_t)(rng_next(generator) % limit);
}

void rng_fill(rng *generator, void *out, size_t n) {
    for (size_t at = 0; at < n; at += sizeof(uint64_t)) {
        uint64_t word = rng_next(generator);
        memcpy((uint8_t *)out + at, &word, LESSER(sizeof word, n - at));
    }
}
