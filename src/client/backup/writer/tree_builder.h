/* Turns entries in name order into the objects of a tree. A long directory or recipe is cut into several
 * objects under levels of indexes. The cuts depend on the content, so that a small change makes few new
 * objects. */
#pragma once

#include "client/backup/writer/entry_consumer.h"
#include "client/backup/writer/object_sender.h"

typedef struct tree_builder tree_builder;
/* It also counts the entries in the sender's report, and records the files in the file cache. */
tree_builder *tree_builder_new(object_sender *objects, file_cache_writer *file_cache, uint8_t format);
void tree_builder_free(tree_builder *b);
DEFINE_OWNED(tree_builder, tree_builder_free)

/* The first entry is the root directory, without a name. An entry may come with an object that the vault
 * holds, and then has nothing in it. Such a one cannot pass through the pipeline, and what is below it is not
 * counted. */
entry_consumer *tree_builder_consumer(tree_builder *b);
/* Once the root has ended. */
const entry *tree_builder_root(const tree_builder *b);
