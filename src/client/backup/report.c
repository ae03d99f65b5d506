#include "client/backup/report.h"

#include "base/operation.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

__attribute__((format(printf, 1, 0))) static char *format_message(const char *format, va_list args) {
    char *message;
    require_memory(vasprintf(&message, format, args) >= 0);
    return message;
}

void report_skipped(backup_report *report, const char *path, status cause, const char *format, ...) {
    va_list args;
    va_start(args, format);
    AUTO_FREE char *message = format_message(format, args);
    va_end(args);
    file_skipped(path, cause, "%s", message);
    report->damaged += cause == ERR_DAMAGED;
    report->problems++;
}

static status cause_of(int error) {
    if (error == EACCES || error == EPERM)
        return ERR_DENIED;
    return error == ENOENT ? ERR_NOT_FOUND : ERR_FAILED;
}

void report_unreadable(backup_report *report, const char *path, const char *shown) {
    status cause = cause_of(errno);
    (void)status_set_errno_message("skipped %s", shown);
    report_skipped(report, path, cause, "%s", status_message());
}

void report_flawed(backup_report *report, const char *path, const char *format, ...) {
    va_list args;
    va_start(args, format);
    AUTO_FREE char *message = format_message(format, args);
    va_end(args);
    file_notice(NOTICE_WARNING, path, "%s", message);
    report->problems++;
}

void report_start_again(backup_report *report) {
    *report = (backup_report){.bytes_uploaded = report->bytes_uploaded,
                              .metadata_uploaded = report->metadata_uploaded};
}
