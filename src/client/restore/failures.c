/* How a restore reports what it could not write. */
#include "base/operation.h"
#include "client/restore/target.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

enum { MOST_LISTED = 10000 };
/* One large file that does not fit should not cost the rest, but a disk that stays full ends the restore. */
enum { MOST_FULL_DISK_ERRORS = 20 };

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
    AUTO_FREE char *whole = xprintf("%s%s", top, path + doubles_slash);
    return path_abridged(whole);
}

void report_errno(target *t, const target_directory *parent, span name, const char *action) {
    int error = errno;
    AUTO_FREE char *path = target_path(parent, name);
    AUTO_FREE char *shown = target_display_path(t, path);
    errno = error;
    bool disk_is_full = status_set_errno_message("cannot %s %s", action, shown);
    if (disk_is_full && ++t->full_disk_errors > MOST_FULL_DISK_ERRORS)
        latch_note(&t->fatal, ERR_FULL);
    else
        warning("%s", status_message());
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
    warning("cannot restore %s: %s", shown, why);
    t->report->failed++;
}

void report_clash(target *t, const target_directory *parent, span name) {
    report_refusal(
        t, parent, name,
        "its name clashes with one that was just restored, as names that differ only in case do on "
        "some file systems. Restore it to another directory");
}

void report_hurt(target *t, const char *path, const char *fault) {
    AUTO_FREE char *shown = path_abridged(path);
    warning("damaged: %s: %s", shown, fault);
    LOCK(&t->lock);
    if (t->report->damaged++ < MOST_LISTED)
        strings_add(&t->report->hurt, shown);
}
