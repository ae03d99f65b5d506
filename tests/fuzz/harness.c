#include "fuzz/harness.h"

#include "base/file.h"
#include "support/team.h"

#include <sodium.h>
#include <stdio.h>

static uint64_t random_calls;

static void repeatable_bytes(void *out, size_t n) {
    uint8_t key[randombytes_SEEDBYTES] = {0};
    random_calls++;
    memcpy(key, &random_calls, sizeof random_calls);
    randombytes_buf_deterministic(out, n, key);
}

static uint32_t repeatable_word(void) {
    uint32_t word;
    repeatable_bytes(&word, sizeof word);
    return word;
}

void seed(span input) {
    const char *directory = getenv("REED_FUZZ_SEEDS");
    if (!directory)
        return;
    static unsigned count;
    AUTO_FREE char *path = xprintf("%s/seed-%u", directory, count++);
    FILE *file = fopen(path, "we");
    EXPECT(file && write_fully(fileno(file), input, -1) && fclose(file) == 0);
}

void seed_with(uint8_t choice, span rest) {
    SCOPED(buf) input = {0};
    buf_u8(&input, choice);
    buf_add(&input, rest);
    seed(buf_span(&input));
}

void expectation_failed(const char *condition, const char *file, int line) {
    fprintf(stderr, "%s:%d: expected %s; the last message was: %s\n", file, line, condition,
            status_message());
    abort();
}

bool decoded(status result) {
    EXPECT(result == OK || result == ERR_DAMAGED || result == ERR_NEWER);
    return result == OK;
}

void touch(span bytes) {
    SCOPED(buf) copy = {0};
    buf_add(&copy, bytes);
}

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerInitialize(int *argc, char ***argv) {
    (void)argc;
    (void)argv;
    static randombytes_implementation repeatable = {.random = repeatable_word, .buf = repeatable_bytes};
    EXPECT(randombytes_set_implementation(&repeatable) == 0);
    INSIST(crypto_start());
    fuzz_start();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    random_calls = UINT32_MAX;
    fuzz_one((span){data, size});
    return 0;
}
