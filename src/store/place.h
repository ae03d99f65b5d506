/* Whether two stores are really two. Links, bind mounts and a host's other names can give one place many
 * addresses. */
#pragma once

#include "store/store.h"

/* Whether `inner` is the place that `outer` is, or lies below it, as far as their addresses show. Directories
 * need not exist yet. It writes nothing, and contacts no service. */
bool store_address_lies_within(const char *inner, const char *outer);

/* The same, whatever the addresses. If they do not show it, this puts a probe into `inner`, looks for it
 * through `outer`, and deletes it again. It only reads from `outer`. */
STATUS store_lies_within(store *inner, store *outer, bool *is_within);
