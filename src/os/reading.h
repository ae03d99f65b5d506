/* Opening a file to read it without disturbing those who use it. */
#pragma once

/* Opens the file read-only, with `flags` added. It does not block on a FIFO, and it leaves the time of last
 * access alone if this user may ask for that. If another program holds a lease on the file, it waits until
 * the lease ends or the operation is cancelled. Returns -1 with errno set on failure. */
int open_undisturbed(int directory, const char *name, int flags);
