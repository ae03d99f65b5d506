/* Who has locked a file, and whether that process still runs. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

typedef struct {
    pid_t pid;
    char program[16];        /* empty if it is hidden from us */
    bool is_stopped;         /* by a signal or a debugger */
    uint64_t processor_time; /* in nanoseconds; 0 if it is hidden from us */
} lock_holder;

/* Finds another process that has a write lock of fcntl on that byte. False if there is none, or if it is in
 * another PID namespace. This process must have the file open already, and keeps its own locks. */
bool find_lock_holder(const char *path, off_t byte, lock_holder *out);
