#include "cli/passphrase.h"

#include "base/file.h"
#include "base/text.h"
#include "client/backup/stream.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>

#define PASSPHRASE_MAX (64 * KIB)

bool has_terminal(void) {
    AUTO_CLOSE int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC);
    return terminal >= 0;
}

static STATUS read_line(int terminal, buf *out) {
    for (size_t got = 1; got && out->n < PASSPHRASE_MAX; out->n += got) {
        uint8_t *next = buf_room(out, 1);
        TRY(stream_read(terminal, "the terminal", next, 1, &got));
        if (got && *next == '\n')
            break;
    }
    return OK;
}

status ask_terminal(const char *prompt, bool hidden, buf *out) {
    AUTO_CLOSE int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC);
    struct termios before, asking;
    if (terminal < 0 || tcgetattr(terminal, &before) != 0)
        return failure_errno("cannot ask on the terminal");
    asking = before;
    if (hidden)
        asking.c_lflag = (asking.c_lflag & ~(tcflag_t)ECHO) | ECHONL;
    tcsetattr(terminal, TCSANOW, &asking);
    out->n = 0;
    status result = write_fully(terminal, span_text(prompt), -1)
                        ? read_line(terminal, out)
                        : failure_errno("cannot ask on the terminal");
    tcsetattr(terminal, TCSANOW, &before);
    return result;
}

static STATUS ask(const char *kind, const char *what, bool twice, const char *otherwise, buf *out) {
    if (!has_terminal())
        return failure(ERR_FAILED, "there is no terminal to ask for the passphrase of %s. Give it with %s",
                       what, otherwise);
    AUTO_FREE char *prompt = xprintf("%s of %s: ", kind, what);
    SCOPED(buf) again = SECRET_BUF;
    TRY(ask_terminal(prompt, true, out));
    if (!twice)
        return OK;
    TRY(ask_terminal("Once more: ", true, &again));
    return again.n == out->n && sodium_memcmp(again.p, out->p, out->n) == 0
               ? OK
               : failure(ERR_FAILED, "the two passphrases differ, so nothing was changed");
}

/* An editor's byte order mark and the end of the line are no part of it. */
static void trim(buf *text) {
    size_t mark = text->n >= 3 && memcmp(text->p, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    if (mark)
        memmove(text->p, text->p + mark, text->n -= mark);
    while (text->n && (text->p[text->n - 1] == '\n' || text->p[text->n - 1] == '\r'))
        text->n--;
}

static STATUS from_file(const char *path, buf *out) {
    if (file_read(path, PASSPHRASE_MAX, out) != OK)
        return ERR_FAILED;
    trim(out);
    return OK;
}

static STATUS from_command(const char *line, buf *out) {
    FILE *output = popen(line, "re"); /* NOLINT(cert-env33-c): the user's own command line */
    if (!output)
        return failure_errno("cannot run the password command");
    status result = file_read_fd(fileno(output), "the password command's output", PASSPHRASE_MAX, out);
    if (pclose(output) != 0)
        return failure(ERR_FAILED, "the password command failed");
    trim(out);
    return result;
}

/* Each is read once, since its file may be a pipe. */
static buf remembered, remembered_new = {.secret = true};

status passphrase_get(const invocation *call, const char *what, bool twice, buf *out) {
    bool flagged = flag_count(call, "password-file") || flag_count(call, "password-command");
    const char *file = flag_or(call, "password-file", flagged ? NULL : "REED_PASSWORD_FILE");
    const char *line = flag_or(call, "password-command", flagged ? NULL : "REED_PASSWORD_COMMAND");
    const char *plain = getenv("REED_PASSWORD");
    out->secret = remembered.secret = true;
    if (file && line)
        return failure(ERR_USAGE, "give either a password file or a password command, and not both");
    if (!remembered.n && (file || line))
        TRY(file ? from_file(file, &remembered) : from_command(line, &remembered));
    if (!file && !line && (!plain || !*plain))
        return ask("Passphrase", what, twice, "--password-file, --password-command or REED_PASSWORD", out);
    buf_set(out, file || line ? buf_span(&remembered) : span_text(plain));
    return OK;
}

status passphrase_of_authority(const invocation *call, bool twice, buf *out) {
    const char *file = flag_or(call, "authority-password-file", "REED_AUTHORITY_PASSWORD_FILE");
    out->secret = true;
    return file ? from_file(file, out) : passphrase_get(call, "the authority", twice, out);
}

bool passphrase_new_is_given(const invocation *call) {
    return flag_count(call, "new-password-file") || getenv("REED_NEW_PASSWORD");
}

status passphrase_new(const invocation *call, const char *what, buf *out) {
    const char *file = flag_value(call, "new-password-file"), *plain = getenv("REED_NEW_PASSWORD");
    out->secret = true;
    if (file && !remembered_new.n)
        TRY(from_file(file, &remembered_new));
    if (!file && !plain)
        return ask("New passphrase", what, true, "--new-password-file or REED_NEW_PASSWORD", out);
    buf_set(out, file ? buf_span(&remembered_new) : span_text(plain));
    return OK;
}

void passphrases_forget(void) {
    static const char *const variables[] = {"REED_PASSWORD", "REED_NEW_PASSWORD"};
    for (size_t i = 0; i < COUNT(variables); i++) {
        char *value = getenv(variables[i]);
        if (value)
            wipe(value, strlen(value));
        unsetenv(variables[i]);
    }
    buf_free(&remembered);
    buf_free(&remembered_new);
}
