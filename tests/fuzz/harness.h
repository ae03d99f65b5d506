/* What a fuzz target defines, and what it may use. Keys are the same in every run, so that a saved input
 * fails again. */
#pragma once

#include "base/bytes.h"

/* Sets up the target, and hands valid inputs to `seed`. */
void fuzz_start(void);
void fuzz_one(span input);

/* Writes the input into the directory that REED_FUZZ_SEEDS names, if it is set. */
void seed(span input);
/* For targets whose first byte chooses what is done with the rest. */
void seed_with(uint8_t choice, span rest);

#define EXPECT(condition) ((condition) ? (void)0 : expectation_failed(#condition, __FILE__, __LINE__))
_Noreturn void expectation_failed(const char *condition, const char *file, int line);
/* Whether a decoder took its input. Any answer but OK, ERR_DAMAGED and ERR_NEWER is a finding. */
bool decoded(status result);
/* Reads every byte, so that AddressSanitizer sees a span that points astray. */
void touch(span bytes);
