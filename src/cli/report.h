/* Printing a command's result as JSON or for people, whichever was asked for. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

/* With --json prints the document, and otherwise the summary line. It takes over the document. */
void print_json_or_summary(const invocation *call, json_t *document, const char *format, ...) PRINTF(3);

/* Rows that the library hands over one by one: a JSON array with --json, and otherwise a table. A command
 * that fails before its first row prints nothing. */
typedef struct {
    bool as_json;
    bool array_begun;
    table rows;
} row_printer;
void row_printer_free(row_printer *printer);
/* It takes over the element. */
void row_printer_add_json(row_printer *printer, json_t *element);
void row_printer_finish(row_printer *printer);
