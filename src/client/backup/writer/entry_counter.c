#include "client/backup/writer/entry_counter.h"

_Atomic uint64_t *count_of_type(backup_report *report, entry_type type) {
    if (type == ENTRY_FILE)
        return &report->files;
    return type == ENTRY_DIRECTORY ? &report->directories : &report->others;
}

/* An entry without a name, such as the root, is not counted. */
static status count_entry(entry_consumer *self, const entry_start *start) {
    entry_counter *counter = (entry_counter *)self;
    counter->last_type = start->e.type;
    if (start->e.name.n > 0)
        *count_of_type(counter->report, start->e.type) += 1;
    return OK;
}

static status count_extent(entry_consumer *self, const extent *x) {
    entry_counter *counter = (entry_counter *)self;
    counter->report->bytes += x->size;
    return OK;
}

static status end_entry(entry_consumer *self, entry_outcome outcome) {
    entry_counter *counter = (entry_counter *)self;
    if (outcome == END_ABANDONED)
        *count_of_type(counter->report, counter->last_type) -= 1;
    return OK;
}

entry_counter entry_counter_new(backup_report *report) {
    return (entry_counter){.consumer = {.begin = count_entry, .extent = count_extent, .end = end_entry},
                           .report = report};
}
