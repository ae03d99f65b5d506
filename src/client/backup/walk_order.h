/* The order in which a backup meets paths: a directory, then all that is beneath it, then its next sibling.
 */
#pragma once

#include "base/bytes.h"

int compare_walk_order(span a, span b);
void sort_in_walk_order(strings *paths);
