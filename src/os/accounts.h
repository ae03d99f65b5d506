/* The system's users and groups. Unlike getpwnam and getgrnam, these may be called from several threads. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* False if there is none of that name. */
bool find_user_id(const char *name, uint32_t *id);
bool find_group_id(const char *name, uint32_t *id);
/* NULL if there is none with that number. The caller frees it. */
char *find_user_name(uint32_t id);
char *find_group_name(uint32_t id);
/* NULL if this process's user has none. The caller frees it. */
char *own_user_name(void);
