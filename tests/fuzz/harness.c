#include "fuzz/harness.h"

#include "base/file.h"
#include "support/people.h"

#include <sodium.h>
#include <stdio.h>

static uint64_t draws;

static void draw_bytes(void *out, size_t n) {
    uint8_t key[randombytes_SEEDBYTES] = {0};
    draws++;
    memcpy(key, &draws, sizeof draws);
    randombytes_buf_deterministic(out, n, key);
}

static uint32_t draw_word(void) {
    uint32_t word;
    draw_bytes(&word, sizeof word);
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

void broken_promise(const char *condition, const char *file, int line) {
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
    static randombytes_implementation repeatable = {.random = draw_word, .buf = draw_bytes};
    EXPECT(randombytes_set_implementation(&repeatable) == 0);
    INSIST(crypto_start());
    fuzz_start();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    draws = UINT32_MAX;
    fuzz_one((span){data, size});
    return 0;
}
