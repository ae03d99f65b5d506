#include "cli/console.h"

#include "base/text.h"
#include "base/threads.h"

#include <errno.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { DEFAULT_COLUMNS = 80 };

static struct {
    pthread_mutex_t lock;
    bool status_is_shown;
    int write_error;
} console = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void erase_status(void) {
    if (console.status_is_shown)
        fputs("\r\033[K", stderr);
    console.status_is_shown = false;
}

/* A reader that has seen enough, such as head, ends reed as it would any other filter. The signal is ignored
 * in this process, and is also blocked while the library calls back. */
static void die_of_broken_pipe(void) {
    sigset_t pipe_signal;
    sigemptyset(&pipe_signal);
    sigaddset(&pipe_signal, SIGPIPE);
    signal(SIGPIPE, SIG_DFL);
    pthread_sigmask(SIG_UNBLOCK, &pipe_signal, NULL);
    raise(SIGPIPE);
}

void console_write(FILE *stream, span bytes) {
    LOCK(&console.lock);
    erase_status();
    /* This keeps the order where both streams go to one place. */
    if (stream == stderr)
        fflush(stdout);
    bool is_written = fwrite(bytes.p, 1, bytes.n, stream) == bytes.n;
    if (is_written || stream != stdout)
        return;
    console.write_error = errno;
    if (errno == EPIPE)
        die_of_broken_pipe();
}

void console_write_line(FILE *stream, const char *prefix, const char *text) {
    SCOPED(buf) line = {0};
    buf_add(&line, span_text(prefix));
    buf_escaped(&line, span_text(text));
    buf_u8(&line, '\n');
    console_write(stream, buf_span(&line));
}

void console_write_json(FILE *stream, const char *before, json_t *value, const char *after) {
    SCOPED(buf) text = {0};
    buf_add(&text, span_text(before));
    /* It is ASCII, so that no control character of Unicode reaches a terminal either. */
    buf_json(&text, value, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6));
    json_decref(value);
    text.n -= strlen("\n");
    buf_add(&text, span_text(after));
    console_write(stream, buf_span(&text));
}

static int terminal_columns(void) {
    struct winsize size = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &size);
    return size.ws_col ? size.ws_col : DEFAULT_COLUMNS;
}

void console_show_status(const char *text) {
    LOCK(&console.lock);
    erase_status();
    if (!text)
        return;
    /* The last column stays free, or the cursor would move to the next line. */
    fprintf(stderr, "%.*s", terminal_columns() - 1, text);
    console.status_is_shown = true;
}

status console_flush(void) {
    if (fflush(stdout) == 0 && !ferror(stdout))
        return OK;
    if (console.write_error)
        errno = console.write_error;
    return errno == EPIPE ? OK : failure_errno("cannot write to standard output");
}
