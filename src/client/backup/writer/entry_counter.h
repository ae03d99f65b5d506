/* Takes the place of the tree builder in a dry run, and only counts entries and bytes. */
#pragma once

#include "client/backup/report.h"
#include "client/backup/writer/entry_consumer.h"

typedef struct {
    entry_consumer consumer;
    backup_report *report;
    entry_type last_type; /* of the entry that began last */
} entry_counter;
entry_counter entry_counter_new(backup_report *report);

/* The field of the report that counts entries of this type. */
_Atomic uint64_t *count_of_type(backup_report *report, entry_type type);
