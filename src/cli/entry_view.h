/* An entry of a snapshot as ls, find and diff show it. */
#pragma once

#include "cli/output.h"

/* As JSON has it. */
const char *entry_type_name(reed_entry_type type);
json_t *entry_json(const reed_entry *entry);
/* Prints the prefix and the path. The long format is that of ls -l. */
void print_entry(const char *prefix, const reed_entry *entry, bool long_format);
