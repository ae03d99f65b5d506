/* Results in aligned columns. The cells are added row by row. */
#pragma once

#include "base/bytes.h"

typedef struct {
    size_t columns;
    strings cells; /* the first row holds the titles */
} table;

/* The titles are separated by '|'. */
table table_new(const char *titles);
void table_cell(table *t, const char *format, ...) PRINTF(2);
/* Adds one cell that holds the whole list. */
void table_list(table *t, const strings *list);
void table_public_list(table *t, reed_strings list);
/* Prints nothing if there are no rows. */
void table_print(const table *t);
void table_free(table *t);
