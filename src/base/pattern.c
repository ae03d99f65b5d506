#include "base/pattern.h"

#include "base/expand.h"
#include "base/report.h"
#include "base/text.h"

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

/* Returns what is wrong with the text, or NULL. */
static const char *split_components(const char *text, strings *components) {
    if (!*text)
        return "it is empty";
    if (*text != '/')
        strings_add(components, "**");
    AUTO_FREE char *copy = xstrdup(text);
    char *rest = NULL;
    for (char *part = strtok_r(copy, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        const char *flaw = flaw_in(part);
        if (flaw)
            return flaw;
        if (strcmp(part, ".") != 0)
            strings_add(components, part);
    }
    if (components->n > PATTERN_MAX_COMPONENTS)
        return "it has more than 62 components";
    if (*text != '/' && components->n == 1)
        return "it names nothing";
    return NULL;
}

static void pattern_free(pattern *p) {
    free(p->text);
    strings_free(&p->components);
    strings_free(&p->home_components);
}

/* Moves `p` into the list. `body` is its text after expansion, without the !. */
static STATUS add_pattern(patterns *list, pattern *p, const char *body) {
    if (strlen(body) > PATTERN_MAX_LENGTH)
        return failure(ERR_USAGE, "a pattern is longer than the limit of %d bytes", PATTERN_MAX_LENGTH);
    AUTO_FREE char *in_home = expand_pattern_home(body);
    const char *flaw = split_components(body, &p->components);
    if (!flaw && in_home)
        flaw = split_components(in_home, &p->home_components);
    if (flaw)
        return failure(ERR_USAGE, "the pattern \"%s\" is malformed: %s", p->text, flaw);
    vec_add(list, *p);
    *p = (pattern){0};
    return OK;
}

status patterns_add(patterns *list, const char *text, bool ignore_case) {
    SCOPED(pattern) p = {.text = xstrdup(text), .negated = *text == '!', .ignore_case = ignore_case};
    return add_pattern(list, &p, text + p.negated);
}

status patterns_add_lines(patterns *list, buf *text, const char *name, bool ignore_case) {
    SCOPED(strings) lines = {0};
    TRY(text_lines(text, name, &lines));
    for (size_t i = 0; i < lines.n; i++) {
        const char *line = text_trim(lines.at[i]);
        if (!*line || *line == '#')
            continue;
        SCOPED(pattern) p = {.text = xstrdup(line), .from_file = true, .ignore_case = ignore_case};
        p.negated = *line == '!';
        SCOPED(strings) unset = {0};
        AUTO_FREE char *body = expand_pattern(line + p.negated, &unset);
        vec_each (variable, &unset)
            warning("%s, line %zu: $%s is not set, and stays as written. For a dollar sign, write $$", name,
                    i + 1, *variable);
        if (add_pattern(list, &p, body) != OK)
            return failure(ERR_USAGE, "%s, line %zu: %s", name, i + 1, status_message());
    }
    return OK;
}

static bool is_any_depth(const char *component) {
    return component[0] == '*' && component[1] == '*' && !component[2];
}

/* Bit i of a state set: the first i components of the pattern are used up. */
static uint64_t skip_any_depth(const strings *components, uint64_t states) {
    for (size_t i = 0; i < components->n; i++)
        if (states >> i & 1 && is_any_depth(components->at[i]))
            states |= (uint64_t)2 << i;
    return states;
}

/* `parts` holds the path's components, each ended by a NUL. */
static bool components_match(const strings *components, bool ignore_case, span parts, bool *below) {
    uint64_t states = skip_any_depth(components, 1), whole = (uint64_t)1 << components->n;
    for (size_t at = 0; at < parts.n && states && !(states & whole);) {
        const char *part = (const char *)parts.p + at;
        at += strlen(part) + 1;
        if (!*part)
            continue;
        uint64_t next = 0;
        for (size_t i = 0; i < components->n; i++) {
            if (!(states >> i & 1))
                continue;
            if (is_any_depth(components->at[i]))
                next |= (uint64_t)1 << i;
            else if (fnmatch(components->at[i], part, ignore_case ? FNM_CASEFOLD : 0) == 0)
                next |= (uint64_t)2 << i;
        }
        states = skip_any_depth(components, next);
    }
    *below |= states != 0;
    return states & whole;
}

static bool matches(const pattern *p, span parts, bool *below) {
    *below = false;
    if (components_match(&p->components, p->ignore_case, parts, below))
        return true;
    return p->home_components.n && components_match(&p->home_components, p->ignore_case, parts, below);
}

static void split_path(const char *path, buf *parts) {
    buf_put(parts, path, strlen(path) + 1);
    for (size_t i = 0; i < parts->n; i++)
        if (parts->p[i] == '/')
            parts->p[i] = 0;
}

bool pattern_matches(const pattern *p, const char *path, bool *below) {
    SCOPED(buf) parts = {0};
    split_path(path, &parts);
    bool deeper, matched = matches(p, buf_span(&parts), &deeper);
    if (below)
        *below = deeper;
    return matched;
}

bool patterns_match(const patterns *list, const char *path, bool *below) {
    bool matched = false, possible = false;
    SCOPED(buf) parts = {0};
    if (list->n)
        split_path(path, &parts);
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
        pattern_free(p);
    free(list->at);
    *list = (patterns){0};
}
