/* This process: its settings and its credentials. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Keeps the process's memory out of core dumps and away from the user's other processes, and makes the
 * allocator give large blocks back to the system. This affects the whole process, so the library does it only
 * when the program asks. */
void process_harden(void);

/* The umask, read without changing it. If it cannot be read, every bit is taken to be masked. */
mode_t process_umask(void);

/* How many descriptors one operation may keep open for directories. It is a part of the process's limit. */
size_t process_descriptor_budget(void);

/* Whether the group is the effective one, or one of the supplementary ones. */
bool process_is_in_group(gid_t group);
