/* Turns entries in name order into the objects of a tree. Long directories and recipes are cut where
 * their content says, so that a change makes few new objects. */
#pragma once

#include "client/backup/outbox.h"
#include "client/backup/sink.h"
#include "client/read/cursor.h"

typedef struct builder builder;
builder *builder_new(outbox *out, new_stamps *stamps);
void builder_free(builder *b);
DEFINE_OWNED(builder, builder_free)

/* The first entry is the root directory, without a name. */
sink *builder_sink(builder *b);
/* Once the root has ended. */
const entry *builder_root(const builder *b);
