/* A lock that all processes of this machine share, whoever runs them and whatever directories they see. It is
 * no file, and ends with its process. Containers with networks of their own count as separate machines. */
#pragma once

/* Returns a descriptor that holds the lock until it is closed. Otherwise it returns -1, with errno EADDRINUSE
 * if another has the lock. `name` has at most 100 bytes. */
int machine_lock_try(const char *name);
