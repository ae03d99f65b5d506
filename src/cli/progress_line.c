#include "cli/progress_line.h"

#include "base/clock.h"
#include "base/text.h"
#include "base/threads.h"
#include "cli/console.h"

#include <unistd.h>

#define REDRAW_SECONDS 0.1

static struct {
    pthread_mutex_t lock;
    pthread_cond_t stop_requested;
    bool stopping;
    thread_group painter;
    reed_progress latest;
    double began_at;
} line = {.lock = PTHREAD_MUTEX_INITIALIZER, .stop_requested = PTHREAD_COND_INITIALIZER};

static void describe(const reed_progress *progress, double elapsed, buf *text) {
    uint64_t done = progress->done;
    uint64_t total = progress->total;
    bool knows_total = total > 0 && total >= done;
    double rate = (double)done / GREATER(elapsed, 0.001);

    buf_printf(text, "%s", progress->activity);
    if (progress->in_bytes)
        buf_printf(text, "  %s", format_size(done).s);
    if (progress->in_bytes && knows_total)
        buf_printf(text, " of %s", format_size(total).s);
    if (knows_total)
        buf_printf(text, "  %.0f%%", 100 * (double)done / (double)total);
    if (progress->in_bytes)
        buf_printf(text, "  %s/s", format_size((uint64_t)LESSER(rate, 1e18)).s);
    if (done > 0 && total > done)
        buf_printf(text, "  %s left", format_seconds((double)(total - done) / rate).s);
    else
        buf_printf(text, "  %s", format_seconds(elapsed).s);
}

static void draw(void) {
    if (!line.latest.activity || line.latest.finished) {
        console_show_status(NULL);
        return;
    }
    SCOPED(buf) text = {0};
    describe(&line.latest, clock_seconds() - line.began_at, &text);
    console_show_status(buf_string(&text));
}

static void *paint(void *context) {
    LOCK(&line.lock);
    while (!line.stopping) {
        draw();
        struct timespec next_frame = deadline_after(REDRAW_SECONDS);
        pthread_cond_timedwait(&line.stop_requested, &line.lock, &next_frame);
    }
    console_show_status(NULL);
    return context;
}

bool progress_line_start(void) {
    return isatty(STDERR_FILENO) && thread_group_start(&line.painter, 1, paint, NULL) == OK;
}

void progress_line_update(const reed_progress *progress) {
    LOCK(&line.lock);
    line.latest = *progress;
    line.began_at = clock_seconds() - progress->seconds;
}

void progress_line_stop(void) {
    {
        LOCK(&line.lock);
        line.stopping = true;
        pthread_cond_signal(&line.stop_requested);
    }
    thread_group_join(&line.painter);
}
