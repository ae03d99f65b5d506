#pragma once

#include "base/bytes.h"

/* A string literal as a span, with the NULs inside it and without the last. */
#define BYTES(literal) ((span){(const uint8_t *)(literal), sizeof(literal) - 1})
