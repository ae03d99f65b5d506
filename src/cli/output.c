#include "cli/output.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

static struct {
    pthread_mutex_t lock;
    pthread_cond_t stop;
    bool quiet, stopping, line_shown, is_log, log_is_json, in_array, array_has_element;
    int write_error;
    thread_group painter;
    reed_progress progress;
} screen;

static void clear_line(void) {
    if (screen.line_shown)
        fputs("\r\033[K", stderr);
    screen.line_shown = false;
}

/* A reader that has seen enough, such as head, ends reed as it would any other filter. */
static void put(FILE *to, span bytes) {
    LOCK(&screen.lock);
    clear_line();
    if (to == stderr)
        fflush(stdout);
    if (fwrite(bytes.p, 1, bytes.n, to) == bytes.n || to != stdout)
        return;
    screen.write_error = errno;
    if (errno == EPIPE && signal(SIGPIPE, SIG_DFL) != SIG_ERR)
        raise(SIGPIPE);
}

static void put_line(FILE *to, const char *prefix, const char *text) {
    SCOPED(buf) line = {0};
    buf_add(&line, span_text(prefix));
    buf_escaped(&line, span_text(text));
    buf_u8(&line, '\n');
    put(to, buf_span(&line));
}

static void put_json(FILE *to, const char *before, json_t *value, bool ends_line) {
    SCOPED(buf) text = {0};
    buf_add(&text, span_text(before));
    /* As ASCII, so that no control character of Unicode reaches a terminal either. */
    buf_json(&text, value, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
    json_decref(value);
    put(to, (span){text.p, text.n - !ends_line});
}

void log_json(json_t *event) {
    json_set_time(event, "time", clock_unix(), 0);
    put_json(stderr, "", event, true);
}

static void show_event(void *context, const reed_event *happened) {
    (void)context;
    if (happened->kind == REED_EVENT_PROGRESS) {
        LOCK(&screen.lock);
        screen.progress = *happened->progress;
        return;
    }
    const char *text = happened->message;
    notice_level level = happened->kind >= REED_EVENT_WARNING ? NOTICE_WARNING : NOTICE_INFO;
    if (screen.quiet && level != NOTICE_WARNING)
        return;
    if (screen.log_is_json) {
        json_t *event = json_object();
        json_set_text(event, "event", level == NOTICE_WARNING ? "warning" : "notice");
        json_set_text(event, "message", text);
        log_json(event);
        return;
    }
    AUTO_FREE char *prefix = xprintf("%s%s%s", screen.is_log ? format_rfc3339(clock_unix(), 0).s : "",
                                     screen.is_log ? " " : "", level == NOTICE_WARNING ? "warning: " : "");
    put_line(stderr, prefix, text);
}

void print_error(const char *text) {
    put_line(stderr, "reed: ", text);
}

static void describe_progress(const char *activity, buf *line) {
    reed_progress progress = screen.progress;
    uint64_t done = progress.done, total = progress.total;
    double elapsed = progress.seconds, rate = (double)done / GREATER(elapsed, 0.001);
    buf_printf(line, "%s", activity);
    if (progress.in_bytes)
        buf_printf(line, "  %s", format_size(done).s);
    if (progress.in_bytes && total >= done && total)
        buf_printf(line, " of %s", format_size(total).s);
    if (total >= done && total)
        buf_printf(line, "  %.0f%%", 100 * (double)done / (double)total);
    if (progress.in_bytes)
        buf_printf(line, "  %s/s", format_size((uint64_t)LESSER(rate, 1e18)).s);
    if (total > done && done)
        buf_printf(line, "  %s left", format_seconds((double)(total - done) / rate).s);
    else
        buf_printf(line, "  %s", format_seconds(elapsed).s);
}

static void *paint(void *context) {
    LOCK(&screen.lock);
    while (!screen.stopping) {
        const char *activity = screen.progress.finished ? NULL : screen.progress.activity;
        struct winsize size = {0};
        struct timespec until;
        SCOPED(buf) line = {0};
        clear_line();
        if (activity) {
            describe_progress(activity, &line);
            ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
            fprintf(stderr, "%.*s", size.ws_col ? size.ws_col - 1 : 79, buf_string(&line));
            screen.line_shown = true;
        }
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_sec += (until.tv_nsec + 100000000) / 1000000000;
        until.tv_nsec = (until.tv_nsec + 100000000) % 1000000000;
        pthread_cond_timedwait(&screen.stop, &screen.lock, &until);
    }
    clear_line();
    return context;
}

status output_start(int verbosity, reed_operation **op) {
    screen.quiet = verbosity < 0;
    reed_operation_options options = {
        .struct_size = sizeof options, .on_event = show_event, .verbose = verbosity > 0};
    TRY(reed_operation_new(&options, op));
    return thread_group_start(&screen.painter, !screen.quiet && isatty(STDERR_FILENO), paint, NULL);
}

bool output_shows_progress(void) {
    return screen.painter.n > 0;
}

void output_as_log(bool json) {
    screen.is_log = true;
    screen.log_is_json = json;
}

status output_finish(void) {
    if (screen.in_array)
        put(stdout, span_text("]\n"));
    {
        LOCK(&screen.lock);
        screen.stopping = true;
        pthread_cond_signal(&screen.stop);
    }
    thread_group_join(&screen.painter);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return OK;
    errno = screen.write_error ? screen.write_error : errno;
    return errno == EPIPE ? OK : failure_errno("cannot write to standard output");
}

__attribute__((format(printf, 1, 0))) static void print_formatted(const char *format, va_list args) {
    AUTO_FREE char *text = NULL;
    require_memory(vasprintf(&text, format, args) >= 0);
    put_line(stdout, "", text);
}

void print_line(const char *format, ...) {
    va_list args;
    va_start(args, format);
    print_formatted(format, args);
    va_end(args);
}

void print_summary(const char *format, ...) {
    va_list args;
    va_start(args, format);
    if (!screen.quiet)
        print_formatted(format, args);
    va_end(args);
}

void print_json(json_t *value) {
    put_json(stdout, "", value, true);
}

void print_json_array(void) {
    screen.in_array = true;
    put(stdout, span_text("["));
}

void print_json_element(json_t *value) {
    put_json(stdout, screen.array_has_element ? "," : "", value, false);
    screen.array_has_element = true;
}
