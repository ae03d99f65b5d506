/* How a restore reports what it could not write. */
#include "base/operation.h"
#include "client/restore/target.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

enum { MAX_LISTED = 10000 };
/* One large file that does not fit should not cost the rest, but a disk that stays full ends the restore. */
enum { MAX_FULL_DISK_ERRORS = 20 };

static void append_path(const target_directory *d, buf *out) {
    if (!d->parent)
        return;
    append_path(d->parent, out);
    path_push(out, d->n.e.name);
}

char *target_path(const target_directory *parent, span name) {
    buf path = {0};
    if (parent) {
        append_path(parent, &path);
        path_push(&path, name);
    }
    return buf_string(&path);
}

char *target_display_path(const target *t, const char *path) {
    const char *top = t->options->target;
    bool doubles_slash = *path && top[strlen(top) - 1] == '/';
    if (doubles_slash)
        path++;
    AUTO_FREE char *whole = xprintf("%s%s", top, path);
    return path_abridged(whole);
}

/* Sets the status message. */
static status describe_error(const target *t, const char *path, const char *action, int error) {
    AUTO_FREE char *shown = target_display_path(t, path);
    errno = error;
    return failure_errno("cannot %s %s", action, shown);
}

/* Counts a failure, and returns whether it has ended the restore. */
static bool count_failure(target *t, status cause) {
    t->report->failed++;
    if (cause != ERR_FULL)
        return false;
    unsigned earlier = atomic_fetch_add(&t->full_disk_errors, 1);
    if (earlier < MAX_FULL_DISK_ERRORS)
        return false;
    latch_note(&t->fatal, ERR_FULL);
    return true;
}

void report_errno(target *t, const target_directory *parent, span name, const char *action) {
    int error = errno;
    AUTO_FREE char *path = target_path(parent, name);
    status cause = describe_error(t, path, action, error);
    if (!count_failure(t, cause))
        file_skipped(event_path(path), cause, "%s", status_message());
}

void report_mode_not_put_back(target *t, const target_directory *parent, span name) {
    int error = errno;
    AUTO_FREE char *path = target_path(parent, name);
    status cause = describe_error(t, path, "put back the mode of", error);
    if (!count_failure(t, cause))
        file_notice(NOTICE_WARNING, event_path(path), "%s", status_message());
}

void report_side_failure(target *t, const char *path, const char *action) {
    describe_error(t, path, action, errno);
    file_notice(NOTICE_WARNING, event_path(path), "%s", status_message());
    t->report->failed++;
}

void report_refusal(target *t, const target_directory *parent, span name, const char *format, ...) {
    char why[STATUS_MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(why, sizeof why, format, args);
    va_end(args);
    AUTO_FREE char *path = target_path(parent, name);
    AUTO_FREE char *shown = target_display_path(t, path);
    file_skipped(event_path(path), ERR_FAILED, "cannot restore %s: %s", shown, why);
    t->report->failed++;
}

void report_clash(target *t, const target_directory *parent, span name) {
    report_refusal(
        t, parent, name,
        "its name clashes with one that was just restored, as names that differ only in case do on "
        "some file systems. Restore it to another directory");
}

void report_damage(target *t, const char *path, const char *fault) {
    AUTO_FREE char *shown = path_abridged(path);
    file_skipped(event_path(path), ERR_DAMAGED, "damaged: %s: %s", shown, fault);
    LOCK(&t->lock);
    t->report->damaged++;
    if (t->report->damaged_paths.n < MAX_LISTED)
        strings_add(&t->report->damaged_paths, shown);
}
