/* The tokens of ssh_config, such as %h, in the settings that `ssh -G` prints as they were written. The caller
 * frees each result. */
#pragma once

#include "store/ssh/settings.h"

/* Replaces a leading ~ or ~USER. */
NONNULL char *expand_home(const char *path);
/* The same, and tokens and ${VARIABLE} too. */
STATUS expand_path_tokens(const char *path, const host_settings *settings, char **out);
/* Fails rather than give the shell a name that is not plain text. */
STATUS expand_command_tokens(const char *command, const host_settings *settings, char **out);
