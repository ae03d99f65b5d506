/* Pipes to other programs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Like pipe, but no program that another thread starts meanwhile inherits an end. False with errno set. */
bool pipe_open(int ends[static 2]);
/* Asks for a larger buffer. Nothing happens if `fd` is no pipe, or if the system refuses. */
void pipe_enlarge(int fd, size_t bytes);
