/* The part of a reply that carries packages or objects: a u32 for each, then their bytes. */
#pragma once

#include "server/service.h"

/* A piece that the server cannot give comes out empty. They point into the reply. */
STATUS pieces_read(reader *in, size_t count, spans *out);
