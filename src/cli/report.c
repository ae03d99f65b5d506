#include "cli/report.h"

#include <stdarg.h>
#include <stdio.h>

void print_json_or_summary(const invocation *call, json_t *document, const char *format, ...) {
    if (call->json) {
        print_json(document);
        return;
    }
    json_decref(document);
    AUTO_FREE char *line = NULL;
    va_list args;
    va_start(args, format);
    require_memory(vasprintf(&line, format, args) >= 0);
    va_end(args);
    print_summary("%s", line);
}

void row_printer_free(row_printer *printer) {
    table_free(&printer->rows);
}

static void begin_array(row_printer *printer) {
    if (!printer->array_begun)
        print_json_array();
    printer->array_begun = true;
}

void row_printer_add_json(row_printer *printer, json_t *element) {
    begin_array(printer);
    print_json_element(element);
}

void row_printer_finish(row_printer *printer) {
    if (printer->as_json)
        begin_array(printer);
    else
        table_print(&printer->rows);
}
