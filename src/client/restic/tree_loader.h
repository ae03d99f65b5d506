/* Reads and parses restic's trees on other threads. It keeps the last version of each directory, since the
 * next snapshot mostly has the same nodes. One thread makes all these calls. */
#pragma once

#include "client/restic/blobs.h"
#include "client/restic/tree.h"

typedef struct tree_loader tree_loader;
typedef struct tree_request tree_request;

STATUS tree_loader_new(restic_packs *packs, size_t processors, tree_loader **out);
/* All requests must have ended. */
void tree_loader_free(tree_loader *loader);
/* Says whether trees are worth keeping, because another snapshot follows. */
void tree_loader_expect_more(tree_loader *loader, bool expects_more);

/* Whether another tree may be asked for before it is needed. */
bool tree_loader_has_room(const tree_loader *loader);
/* `directory` is the same for all versions of one directory. */
NONNULL tree_request *tree_loader_request(tree_loader *loader, const digest *id, const digest *directory);
/* The tree, if it has been read already; or else NULL. */
const restic_tree *tree_request_peek(const tree_request *request);
/* Call it once. The tree lasts until the request ends. ERR_DAMAGED is about this tree alone. */
STATUS tree_request_await(tree_request *request, const restic_tree **out);
void tree_request_end(tree_request *request);
DEFINE_OWNED(tree_request, tree_request_end)
