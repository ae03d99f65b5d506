#include "base/pattern.h"

#include "base/text.h"

#include <ctype.h>
#include <fnmatch.h>

/* The ] that closes the set which opens at `p`, or NULL. */
static const char *end_of_set(const char *p) {
    p += p[1] == '!' || p[1] == '^' ? 2 : 1;
    for (const char *first = p; *p; p++) {
        if (*p == ']' && p != first)
            return p;
        const char *class_end = starts_with(p, "[:") ? strstr(p + 2, ":]") : NULL;
        if (class_end)
            p = class_end + 1;
        else if (*p == '\\' && p[1])
            p++;
    }
    return NULL;
}

static const char *flaw_in(const char *component) {
    for (const char *p = component; *p; p++) {
        if (*p == '\\') {
            if (!*++p)
                return "it ends with a backslash";
        } else if (*p == '[') {
            p = end_of_set(p);
            if (!p)
                return "a [ is not closed";
        }
    }
    return NULL;
}

status patterns_add(patterns *list, const char *text, bool ignore_case) {
    if (strlen(text) > PATTERN_MAX_LENGTH)
        return failure(ERR_USAGE, "a pattern is longer than the limit of %d bytes", PATTERN_MAX_LENGTH);
    bool negated = *text == '!';
    AUTO_FREE char *copy = xstrdup(text + negated);
    SCOPED(strings) components = {0};
    const char *flaw = *copy ? NULL : "it is empty";
    if (*copy != '/')
        strings_add(&components, "**");
    char *rest = NULL;
    for (char *part = strtok_r(copy, "/", &rest); part && !flaw; part = strtok_r(NULL, "/", &rest)) {
        flaw = flaw_in(part);
        if (strcmp(part, ".") != 0)
            strings_add(&components, part);
    }
    if (!flaw && components.n > PATTERN_MAX_COMPONENTS)
        flaw = "it has more than 62 components";
    if (!flaw && text[negated] != '/' && components.n == 1)
        flaw = "it names nothing";
    if (flaw)
        return failure(ERR_USAGE, "the pattern \"%s\" is malformed: %s", text, flaw);
    *vec_push(list) = (pattern){components, negated, ignore_case};
    components = (strings){0};
    return OK;
}

/* An unset variable stays as it is: dropping it would turn "$HOME/x" into another pattern. */
static void expand_variables(const char *line, buf *out) {
    const char *home = getenv("HOME");
    if (home && starts_with(line, "~/")) {
        buf_add(out, span_text(home));
        line++;
    }
    while (*line) {
        if (line[0] != '$' || line[1] == '$') {
            buf_u8(out, (uint8_t)*line);
            line += *line == '$' ? 2 : 1;
            continue;
        }
        bool braced = line[1] == '{';
        const char *start = line + 1 + braced, *end = start;
        while (isalnum((unsigned char)*end) || *end == '_')
            end++;
        AUTO_FREE char *name = xstrndup(start, (size_t)(end - start));
        const char *value = !braced || *end == '}' ? getenv(name) : NULL;
        buf_add(out, span_text(value ? value : "$"));
        line = value ? end + braced : line + 1;
    }
}

status patterns_add_lines(patterns *list, buf *text, const char *name, bool ignore_case) {
    SCOPED(strings) lines = {0};
    TRY(text_lines(text, name, &lines));
    for (size_t i = 0; i < lines.n; i++) {
        const char *line = text_trim(lines.at[i]);
        if (!*line || *line == '#')
            continue;
        SCOPED(buf) expanded = {0};
        expand_variables(line, &expanded);
        if (patterns_add(list, buf_string(&expanded), ignore_case) != OK)
            return failure(ERR_USAGE, "%s, line %zu: %s", name, i + 1, status_message());
    }
    return OK;
}

static bool is_any_depth(const char *component) {
    return component[0] == '*' && component[1] == '*' && !component[2];
}

/* Bit i of a state set: the first i components of the pattern are used up. */
static uint64_t skip_any_depth(const pattern *p, uint64_t states) {
    for (size_t i = 0; i < p->components.n; i++)
        if (states >> i & 1 && is_any_depth(p->components.at[i]))
            states |= (uint64_t)2 << i;
    return states;
}

/* `parts` holds the path's components, each ended by a NUL. */
static bool matches(const pattern *p, span parts, bool *below) {
    uint64_t states = skip_any_depth(p, 1), whole = (uint64_t)1 << p->components.n;
    for (size_t at = 0; at < parts.n && states && !(states & whole);) {
        const char *part = (const char *)parts.p + at;
        at += strlen(part) + 1;
        if (!*part)
            continue;
        uint64_t next = 0;
        for (size_t i = 0; i < p->components.n; i++) {
            if (!(states >> i & 1))
                continue;
            if (is_any_depth(p->components.at[i]))
                next |= (uint64_t)1 << i;
            else if (fnmatch(p->components.at[i], part, p->ignore_case ? FNM_CASEFOLD : 0) == 0)
                next |= (uint64_t)2 << i;
        }
        states = skip_any_depth(p, next);
    }
    *below = states != 0;
    return states & whole;
}

bool patterns_match(const patterns *list, const char *path, bool *below) {
    bool matched = false, possible = false;
    SCOPED(buf) parts = {0};
    if (list->n)
        buf_put(&parts, path, strlen(path) + 1);
    for (size_t i = 0; i < parts.n; i++)
        parts.p[i] = parts.p[i] == '/' ? 0 : parts.p[i];
    vec_each (p, list) {
        bool deeper;
        if (matches(p, buf_span(&parts), &deeper))
            matched = !p->negated;
        possible |= deeper && !p->negated;
    }
    if (below)
        *below = possible;
    return matched;
}

void patterns_free(patterns *list) {
    vec_each (p, list)
        strings_free(&p->components);
    free(list->at);
    *list = (patterns){0};
}
