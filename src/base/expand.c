#include "base/expand.h"

#include <ctype.h>
#include <pwd.h>
#include <unistd.h>

char *home_directory(const char *user) {
    const char *from_environment = getenv("HOME");
    if (!user && from_environment && *from_environment)
        return xstrdup(from_environment);

    char space[16 * KIB];
    struct passwd entry, *found = NULL;
    if (user)
        getpwnam_r(user, &entry, space, sizeof space, &found);
    else
        getpwuid_r(getuid(), &entry, space, sizeof space, &found);
    if (!found || !*found->pw_dir)
        return NULL;
    return xstrdup(found->pw_dir);
}

typedef struct {
    bool is_pattern;
    strings *unset;
    buf out;
} expansion;

static void add_directory(expansion *e, const char *directory) {
    for (const char *c = directory; *c; c++) {
        if (e->is_pattern && strchr("*?[\\", *c))
            buf_u8(&e->out, '\\');
        buf_u8(&e->out, (uint8_t)*c);
    }
}

/* Returns the rest of the text, which is all of it if it does not start with a home directory. */
static const char *expand_tilde(expansion *e, const char *text) {
    if (*text != '~')
        return text;
    const char *rest = strchrnul(text, '/');
    bool names_user = rest > text + 1;
    if (!*rest && (names_user || e->is_pattern))
        return text;

    AUTO_FREE char *user = names_user ? xstrndup(text + 1, (size_t)(rest - text - 1)) : NULL;
    AUTO_FREE char *home = home_directory(user);
    if (!home)
        return text;
    add_directory(e, home);
    if (*rest && home[strlen(home) - 1] == '/')
        rest++;
    return rest;
}

static size_t variable_name_length(const char *text) {
    size_t length = 0;
    if (isdigit((unsigned char)*text))
        return 0;
    while (isalnum((unsigned char)text[length]) || text[length] == '_')
        length++;
    return length;
}

static bool add_value(expansion *e, const char *name) {
    if (strcmp(name, "HOME") == 0) {
        AUTO_FREE char *home = home_directory(NULL);
        if (home)
            add_directory(e, home);
        return home != NULL;
    }
    const char *value = getenv(name);
    if (value)
        buf_add(&e->out, span_text(value));
    return value != NULL;
}

/* `text` starts with a dollar sign. Returns what is left to read. */
static const char *expand_variable(expansion *e, const char *text) {
    if (text[1] == '$') {
        buf_u8(&e->out, '$');
        return text + 2;
    }
    bool braced = text[1] == '{';
    const char *start = text + 1 + braced;
    size_t length = variable_name_length(start);
    if (length && (!braced || start[length] == '}')) {
        AUTO_FREE char *name = xstrndup(start, length);
        if (add_value(e, name))
            return start + length + braced;
        if (!strings_has(e->unset, name))
            strings_add(e->unset, name);
    }
    buf_u8(&e->out, '$');
    return text + 1;
}

static char *expand(expansion *e, const char *text) {
    text = expand_tilde(e, text);
    while (*text) {
        if (*text == '$') {
            text = expand_variable(e, text);
            continue;
        }
        if (e->is_pattern && text[0] == '\\' && text[1])
            buf_u8(&e->out, (uint8_t)*text++);
        buf_u8(&e->out, (uint8_t)*text++);
    }
    return buf_string(&e->out);
}

char *expand_line(const char *line, strings *unset) {
    return expand(&(expansion){.unset = unset}, line);
}

char *expand_pattern(const char *text, strings *unset) {
    return expand(&(expansion){.is_pattern = true, .unset = unset}, text);
}

char *expand_pattern_home(const char *text) {
    expansion e = {.is_pattern = true};
    const char *rest = expand_tilde(&e, text);
    if (rest == text)
        return NULL;
    buf_add(&e.out, span_text(rest));
    return buf_string(&e.out);
}
