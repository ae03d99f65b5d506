/* Listing a directory by its descriptor, which stays the caller's. */
#pragma once

#include "base/memory.h"

/* Appends all but "." and "..". Returns false with errno set. */
bool directory_names(int fd, strings *names);
