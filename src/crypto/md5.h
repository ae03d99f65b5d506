/* MD5, only as the checksum that some storage services demand. It protects nothing. */
#pragma once

#include "base/bytes.h"

enum { MD5_BYTES = 16 };

/* Fails if OpenSSL is set up without MD5. */
STATUS md5_parts(const span *parts, size_t count, uint8_t out[static MD5_BYTES]);
