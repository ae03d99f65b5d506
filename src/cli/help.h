/* The commands' descriptions as --help, as man pages and as completion scripts. */
#pragma once

#include "cli/command.h"

#include <stdio.h>

/* With `group`, only the commands that start with that word. False if there are none. */
bool help_overview(FILE *to, const char *group);
void help_command(const command *c);

STATUS write_man_pages(const char *directory);
void write_bash_completion(void);
void write_zsh_completion(void);
void write_fish_completion(void);

extern const char exit_codes[];
