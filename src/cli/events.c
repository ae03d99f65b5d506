#include "cli/events.h"

#include "base/clock.h"
#include "cli/console.h"
#include "cli/output.h"
#include "cli/progress_line.h"

enum { JSON_PROGRESS_INTERVAL_MS = 1000 };

/* These are set before the threads start that read them. */
static event_style style;
static enum { NO_LOG, TEXT_LOG, JSON_LOG } log_kind;
static bool has_progress_line;

void log_json(json_t *fields) {
    json_set_time(fields, "time", clock_unix(), 0);
    console_write_json(stderr, "", fields, "\n");
}

static json_t *json_event(const char *name) {
    json_t *fields = json_object();
    json_set_text(fields, "event", name);
    return fields;
}

static bool is_problem(const reed_event *event) {
    return event->kind == REED_EVENT_WARNING || event->kind == REED_EVENT_SKIPPED;
}

static void show_progress_as_json(const reed_progress *progress) {
    json_t *fields = json_event("progress");
    json_set_text(fields, "activity", progress->activity);
    json_set_text(fields, "unit", progress->in_bytes ? "bytes" : "items");
    json_set_count(fields, "done", progress->done);
    if (progress->total > 0)
        json_set_count(fields, "total", progress->total);
    json_object_set_new(fields, "seconds", json_real(progress->seconds));
    json_set_flag(fields, "finished", progress->finished);
    log_json(fields);
}

static void show_message_as_json(const reed_event *event) {
    static const char *const names[] = {[REED_EVENT_DETAIL] = "detail",
                                        [REED_EVENT_NOTICE] = "notice",
                                        [REED_EVENT_WARNING] = "warning",
                                        [REED_EVENT_SKIPPED] = "skipped"};
    json_t *fields = json_event(names[event->kind]);
    json_set_text(fields, "message", event->message);
    if (event->path)
        json_set_text(fields, "path", event->path);
    if (event->cause != OK)
        json_set_text(fields, "cause", reed_status_name(event->cause));
    log_json(fields);
}

/* A service's log knows only these two kinds. */
static void log_message_as_json(const reed_event *event) {
    json_t *fields = json_event(is_problem(event) ? "warning" : "notice");
    json_set_text(fields, "message", event->message);
    log_json(fields);
}

static void show_message_as_text(const reed_event *event) {
    SCOPED(buf) prefix = {0};
    if (log_kind == TEXT_LOG)
        buf_printf(&prefix, "%s ", format_rfc3339(clock_unix(), 0).s);
    if (is_problem(event))
        buf_printf(&prefix, "warning: ");
    console_write_line(stderr, buf_string(&prefix), event->message);
}

static void show_event(void *context, const reed_event *event) {
    (void)context;
    if (style.quiet && !is_problem(event))
        return;
    if (event->kind == REED_EVENT_PROGRESS) {
        if (style.as_json)
            show_progress_as_json(event->progress);
        else
            progress_line_update(event->progress);
    } else if (style.as_json) {
        show_message_as_json(event);
    } else if (log_kind == JSON_LOG) {
        log_message_as_json(event);
    } else {
        show_message_as_text(event);
    }
}

status events_start(event_style chosen, reed_operation **out) {
    style = chosen;
    has_progress_line = !style.quiet && !style.as_json && progress_line_start();
    reed_operation_options options = {
        .struct_size = sizeof options, .on_event = show_event, .verbose = style.verbose};
    if (style.as_json)
        options.progress_interval_ms = JSON_PROGRESS_INTERVAL_MS;
    return reed_operation_new(&options, out);
}

void events_stop(void) {
    progress_line_stop();
}

bool output_shows_progress(void) {
    return has_progress_line || (style.as_json && !style.quiet);
}

void output_as_log(bool json) {
    log_kind = json ? JSON_LOG : TEXT_LOG;
}

void show_error(status code, const char *message, int exit_code) {
    if (!style.as_json) {
        console_write_line(stderr, "reed: ", message);
        return;
    }
    json_t *fields = json_event("error");
    json_set_text(fields, "message", message);
    json_set_text(fields, "cause", reed_status_name(code));
    json_set_count(fields, "exit_code", (uint64_t)exit_code);
    log_json(fields);
}
