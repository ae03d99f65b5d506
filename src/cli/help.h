/* The commands' descriptions as --help, as man pages and as completion scripts. */
#pragma once

#include "cli/command.h"

#include <stdio.h>

/* A group is the first word of several commands, such as "user". */
bool command_is_in_group(const command *c, const char *group);
bool help_has_group(const char *group);
/* Of that group, or with NULL of all commands. */
void help_overview(FILE *to, const char *group);
void help_command(const command *c);

STATUS write_man_pages(const char *directory);
void write_bash_completion(void);
void write_zsh_completion(void);
void write_fish_completion(void);

extern const char exit_codes[];
