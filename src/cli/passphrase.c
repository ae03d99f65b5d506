#include "cli/passphrase.h"

#include "base/file.h"
#include "base/input.h"
#include "base/operation.h"
#include "base/text.h"

#include <ctype.h>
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
    while (out->n < PASSPHRASE_MAX) {
        uint8_t *next = buf_room(out, 1);
        size_t got;
        TRY(read_cancellable(terminal, "the terminal", next, 1, &got));
        if (got == 0 || *next == '\n')
            break;
        out->n++;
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
    if (again.n != out->n || sodium_memcmp(again.p, out->p, out->n) != 0)
        return failure(ERR_FAILED, "the two passphrases differ, so nothing was changed");
    return OK;
}

/* An editor's byte order mark and the end of the line are no part of it. */
static void trim(buf *text) {
    size_t mark = utf8_mark_length(buf_span(text));
    if (mark) {
        text->n -= mark;
        memmove(text->p, text->p + mark, text->n);
    }
    while (text->n && (text->p[text->n - 1] == '\n' || text->p[text->n - 1] == '\r'))
        text->n--;
}

void given_passphrase_free(given_passphrase *p) {
    buf_free(&p->text);
    buf_free(&p->undecoded);
}

static void set_secret(buf *to, span secret) {
    to->secret = true;
    buf_set(to, secret);
}

/* A file of random bytes is a good passphrase too, and may happen to start like UTF-16. So whatever does not
 * decode is taken as it is. */
static void decode(span content, given_passphrase *out) {
    set_secret(&out->text, content);
    trim(&out->text);
    if (!has_utf16_mark(content))
        return;
    SCOPED(buf) decoded = SECRET_BUF;
    buf_set(&decoded, content);
    if (text_normalize(&decoded, "the passphrase") != OK)
        return;
    trim(&decoded);
    set_secret(&out->undecoded, buf_span(&out->text));
    set_secret(&out->text, buf_span(&decoded));
}

static STATUS read_file(const char *path, buf *content) {
    content->secret = true;
    return file_read(path, PASSPHRASE_MAX, content) == OK ? OK : ERR_FAILED;
}

static STATUS read_command(const char *line, buf *content) {
    content->secret = true;
    FILE *output = popen(line, "re"); /* NOLINT(cert-env33-c): the user's own command line */
    if (!output)
        return failure_errno("cannot run the password command");
    status result = file_read_fd(fileno(output), "the password command's output", PASSPHRASE_MAX, content);
    if (pclose(output) != 0)
        return failure(ERR_FAILED, "the password command failed");
    return result;
}

status passphrase_read(const char *file, const char *line, given_passphrase *out) {
    SCOPED(buf) content = {0};
    TRY(file ? read_file(file, &content) : read_command(line, &content));
    decode(buf_span(&content), out);
    return OK;
}

/* Each is read once, since its file may be a pipe. */
static buf cached_passphrase, cached_new_passphrase;

static STATUS get_passphrase(const invocation *call, const char *what, bool twice, given_passphrase *out) {
    /* Either flag overrides both variables. */
    bool flagged = flag_count(call, "password-file") || flag_count(call, "password-command");
    const char *file = flag_or(call, "password-file", flagged ? NULL : "REED_PASSWORD_FILE");
    const char *line = flag_or(call, "password-command", flagged ? NULL : "REED_PASSWORD_COMMAND");
    const char *plain = getenv("REED_PASSWORD");
    out->text.secret = true;
    if (file && line)
        return failure(ERR_USAGE, "give either a password file or a password command, and not both");
    if (file || line) {
        if (!cached_passphrase.n)
            TRY(file ? read_file(file, &cached_passphrase) : read_command(line, &cached_passphrase));
        decode(buf_span(&cached_passphrase), out);
        return OK;
    }
    if (!plain || !*plain)
        return ask("Passphrase", what, twice, "--password-file, --password-command or REED_PASSWORD",
                   &out->text);
    buf_set(&out->text, span_text(plain));
    return OK;
}

static STATUS get_for_authority(const invocation *call, bool twice, given_passphrase *out) {
    const char *file = flag_or(call, "authority-password-file", "REED_AUTHORITY_PASSWORD_FILE");
    if (!file)
        return get_passphrase(call, "the authority", twice, out);
    return passphrase_read(file, NULL, out);
}

status passphrase_get(const invocation *call, const char *what, given_passphrase *out) {
    return get_passphrase(call, what, false, out);
}

status passphrase_of_authority(const invocation *call, given_passphrase *out) {
    return get_for_authority(call, false, out);
}

const char *passphrase_oddity(span text) {
    if (!text.n)
        return "is empty";
    if (!utf8_valid(text) || memchr(text.p, 0, text.n))
        return "is not UTF-8 text";
    if (memchr(text.p, '\n', text.n) || memchr(text.p, '\r', text.n))
        return "has several lines";
    if (isblank(text.p[0]) || isblank(text.p[text.n - 1]))
        return "starts or ends with a space or a tab";
    return NULL;
}

/* Whoever seals something with such a passphrase must not count on typing it after a disaster. */
static void warn_if_hard_to_type(span text) {
    const char *oddity = passphrase_oddity(text);
    if (text.n && oddity)
        warning("the new passphrase %s. Every byte of it counts, so keep an exact copy", oddity);
}

status passphrase_of_new_authority(const invocation *call, buf *out) {
    SCOPED(given_passphrase) given = {0};
    TRY(get_for_authority(call, true, &given));
    set_secret(out, buf_span(&given.text));
    warn_if_hard_to_type(buf_span(out));
    return OK;
}

bool passphrase_new_is_given(const invocation *call) {
    return flag_count(call, "new-password-file") || getenv("REED_NEW_PASSWORD");
}

status passphrase_new(const invocation *call, const char *what, buf *out) {
    const char *file = flag_value(call, "new-password-file");
    const char *plain = getenv("REED_NEW_PASSWORD");
    out->secret = true;
    if (!file && !plain)
        return ask("New passphrase", what, true, "--new-password-file or REED_NEW_PASSWORD", out);
    if (file) {
        SCOPED(given_passphrase) given = {0};
        if (!cached_new_passphrase.n)
            TRY(read_file(file, &cached_new_passphrase));
        decode(buf_span(&cached_new_passphrase), &given);
        buf_set(out, buf_span(&given.text));
    } else {
        buf_set(out, span_text(plain));
    }
    warn_if_hard_to_type(buf_span(out));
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
    buf_free(&cached_passphrase);
    buf_free(&cached_new_passphrase);
}
