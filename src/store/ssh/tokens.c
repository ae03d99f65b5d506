#include "store/ssh/tokens.h"

#include "base/expand.h"
#include "os/accounts.h"

#include <unistd.h>

enum { HOST_NAME_BYTES = 256 };

/* ssh goes by the password database, and not by HOME. */
static char *own_home(void) {
    AUTO_FREE char *user = own_user_name();
    return home_directory(user);
}

char *expand_home(const char *path) {
    if (*path != '~')
        return xstrdup(path);
    const char *rest = path + strcspn(path, "/");
    AUTO_FREE char *user = xstrndup(path + 1, (size_t)(rest - path - 1));
    AUTO_FREE char *home = *user ? home_directory(user) : own_home();
    return home ? xprintf("%s%s", home, rest) : xstrdup(path);
}

/* The name of this machine, up to the first of the `ends`. */
static char *local_host(const char *ends) {
    char name[HOST_NAME_BYTES] = {0};
    return gethostname(name, sizeof name - 1) == 0 ? xstrndup(name, strcspn(name, ends)) : NULL;
}

/* NULL if the token is unknown, or has no value here. */
static char *value_of_token(char token, const host_settings *s) {
    switch (token) {
    case '%':
        return xstrdup("%");
    case 'd':
        return own_home();
    case 'h':
        return xstrdup(s->host);
    case 'i':
        return xprintf("%u", getuid());
    case 'k':
        return xstrdup(s->key_alias ? s->key_alias : s->alias);
    case 'L':
        return local_host(".");
    case 'l':
        return local_host("");
    case 'n':
        return xstrdup(s->alias);
    case 'p':
        return xstrdup(s->port);
    case 'r':
        return s->user ? xstrdup(s->user) : NULL;
    case 'u':
        return own_user_name();
    default:
        return NULL;
    }
}

static STATUS expand_tokens(const char *text, const host_settings *s, bool is_for_shell, char **out) {
    SCOPED(buf) expanded = {0};
    for (const char *c = text; *c; c++) {
        if (*c != '%') {
            buf_u8(&expanded, (uint8_t)*c);
            continue;
        }
        char token = *++c;
        AUTO_FREE char *value = value_of_token(token, s);
        if (!value)
            return failure(ERR_FAILED, "reed cannot expand %%%.1s in ssh's setting \"%s\"", c, text);
        if (is_for_shell && !is_plain_text(value))
            return failure(ERR_FAILED, "\"%s\" is not safe to put into ssh's ProxyCommand", value);
        buf_add(&expanded, span_text(value));
    }
    *out = xstrdup(buf_string(&expanded));
    return OK;
}

status expand_path_tokens(const char *path, const host_settings *settings, char **out) {
    SCOPED(strings) unset = {0};
    AUTO_FREE char *with_home = expand_home(path);
    AUTO_FREE char *with_variables = expand_line(with_home, &unset);
    return expand_tokens(with_variables, settings, false, out);
}

status expand_command_tokens(const char *command, const host_settings *settings, char **out) {
    return expand_tokens(command, settings, true, out);
}
