#include "base/pattern.h"

#include "base/expand.h"
#include "base/operation.h"
#include "base/text.h"

static span composed(span bytes, buf *storage) {
    if (text_is_ascii(bytes))
        return bytes;
    text_compose(bytes, storage);
    return buf_span(storage);
}

static void add_any_depth(path_glob *glob) {
    glob->any_depth |= (uint64_t)1 << glob->components.n;
    vec_push(&glob->components);
}

/* Returns what is wrong with the text, or NULL. `oddity` is set if a part of it can never match. */
static const char *compile_glob(const char *text, bool ignore_case, path_glob *glob, const char **oddity) {
    if (!*text)
        return "it is empty";
    if (*text != '/')
        add_any_depth(glob);
    SCOPED(buf) copy = {0};
    text_compose(span_text(text), &copy);
    char *rest = NULL;
    for (char *part = strtok_r(buf_string(&copy), "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (strcmp(part, ".") == 0)
            continue;
        if (glob->components.n == PATTERN_MAX_COMPONENTS)
            return "it has more than 62 components";
        if (strcmp(part, "**") == 0) {
            add_any_depth(glob);
            continue;
        }
        name_glob *component = vec_push(&glob->components);
        const char *flaw = name_glob_compile(part, ignore_case, component);
        if (flaw)
            return flaw;
        if (component->has_backward_range)
            *oddity = "has a range that runs backwards, and so holds nothing. For a bracket, write \"[[]\"";
        if (strcmp(part, "..") == 0)
            *oddity = "matches nothing, because no saved path has \"..\" in it. Give the path from /";
    }
    if (*text != '/' && glob->components.n == 1)
        return "it names nothing";
    return NULL;
}

static void path_glob_free(path_glob *glob) {
    vec_each (component, &glob->components)
        name_glob_free(component);
    free(glob->components.at);
}

static void pattern_free(pattern *p) {
    free(p->text);
    path_glob_free(&p->glob);
    path_glob_free(&p->in_home);
}

/* Moves `p` into the list. `body` is its text after expansion, without the !. `place` starts each message. */
static STATUS add_pattern(patterns *list, pattern *p, const char *body, const char *place) {
    if (strlen(body) > PATTERN_MAX_LENGTH)
        return failure(ERR_USAGE, "%sa pattern is longer than the limit of %d bytes", place,
                       PATTERN_MAX_LENGTH);
    AUTO_FREE char *in_home = expand_pattern_home(body);
    const char *oddity = NULL;
    const char *flaw = compile_glob(body, p->ignore_case, &p->glob, &oddity);
    if (!flaw && in_home)
        flaw = compile_glob(in_home, p->ignore_case, &p->in_home, &oddity);
    if (flaw)
        return failure(ERR_USAGE, "%sthe pattern \"%s\" is malformed: %s", place, p->text, flaw);
    if (p->negated && list->n == 0)
        oddity = "has no effect, because a leading ! only takes back what an earlier pattern matched";
    if (oddity)
        warning("%sthe pattern \"%s\" %s", place, p->text, oddity);
    vec_add(list, *p);
    *p = (pattern){0};
    return OK;
}

status patterns_add(patterns *list, const char *text, bool ignore_case) {
    SCOPED(pattern) p = {.text = xstrdup(text), .negated = *text == '!', .ignore_case = ignore_case};
    return add_pattern(list, &p, text + p.negated, "");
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
        AUTO_FREE char *place = xprintf("%s, line %zu: ", name, i + 1);
        vec_each (variable, &unset)
            warning("%s$%s is not set, and stays as written. For a dollar sign, write $$", place, *variable);
        TRY(add_pattern(list, &p, body, place));
    }
    return OK;
}

/* A path, composed and split once for all the patterns of a list. */
typedef struct {
    buf storage;
    spans names;
} split_path;

static void split_path_free(split_path *path) {
    buf_free(&path->storage);
    free(path->names.at);
}

static void split(const char *text, split_path *out) {
    span path = composed(span_text(text), &out->storage);
    for (size_t start = 0, end; start < path.n; start = end + 1) {
        const uint8_t *slash = memchr(path.p + start, '/', path.n - start);
        end = slash ? (size_t)(slash - path.p) : path.n;
        if (end > start)
            vec_add(&out->names, ((span){path.p + start, end - start}));
    }
}

/* Bit i of a set of states means that the first i components of the glob are used up. A ** may stand for no
 * name at all, so the state before it implies the one after. */
static uint64_t skip_any_depth(const path_glob *glob, uint64_t states) {
    for (uint64_t added = states; added; states |= added)
        added = (added & glob->any_depth) << 1;
    return states;
}

static uint64_t advance(const path_glob *glob, uint64_t states, span name) {
    uint64_t next = states & glob->any_depth;
    for (uint64_t left = states & ~glob->any_depth; left; left &= left - 1) {
        int i = __builtin_ctzll(left);
        if (name_glob_matches(&glob->components.at[i], name))
            next |= (uint64_t)2 << i;
    }
    return skip_any_depth(glob, next);
}

/* Sets `below` if something beneath the path could match, and otherwise leaves it. */
static bool glob_matches(const path_glob *glob, const split_path *path, bool *below) {
    uint64_t whole = (uint64_t)1 << glob->components.n;
    uint64_t states = skip_any_depth(glob, 1);
    for (size_t i = 0; i < path->names.n && states && !(states & whole); i++)
        states = advance(glob, states, path->names.at[i]);
    *below |= states != 0;
    return states & whole;
}

static bool matches(const pattern *p, const split_path *path, bool *below) {
    *below = false;
    if (glob_matches(&p->glob, path, below))
        return true;
    return p->in_home.components.n && glob_matches(&p->in_home, path, below);
}

bool pattern_matches(const pattern *p, const char *path, bool *below) {
    SCOPED(split_path) parts = {0};
    split(path, &parts);
    bool deeper;
    bool matched = matches(p, &parts, &deeper);
    if (below)
        *below = deeper;
    return matched;
}

bool patterns_match(const patterns *list, const char *path, bool *below) {
    bool matched = false, possible = false;
    SCOPED(split_path) parts = {0};
    if (list->n)
        split(path, &parts);
    vec_each (p, list) {
        bool deeper;
        if (matches(p, &parts, &deeper))
            matched = !p->negated;
        possible |= deeper && !p->negated;
    }
    if (below)
        *below = possible;
    return matched;
}

/* A walk has a row of states for each depth, with those of each pattern's two globs. */
static void add_first_states(const patterns *list, pattern_walk *walk) {
    vec_each (p, list) {
        vec_add(walk, skip_any_depth(&p->glob, 1));
        vec_add(walk, p->in_home.components.n ? skip_any_depth(&p->in_home, 1) : 0);
    }
}

/* Appends the glob's states after the name, and is otherwise like glob_matches. */
static bool advance_walk(const path_glob *glob, pattern_walk *walk, size_t row_size, span name, bool *below) {
    uint64_t whole = (uint64_t)1 << glob->components.n;
    uint64_t states = walk->at[walk->n - row_size];
    if (states && !(states & whole))
        states = advance(glob, states, name);
    vec_add(walk, states);
    *below |= states != 0;
    return states & whole;
}

bool patterns_match_name(const patterns *list, pattern_walk *walk, size_t depth, span name, bool *below) {
    size_t row_size = 2 * list->n;
    if (walk->n == 0)
        add_first_states(list, walk);
    walk->n = depth * row_size;
    SCOPED(buf) storage = {0};
    name = composed(name, &storage);
    bool matched = false;
    *below = false;
    vec_each (p, list) {
        bool deeper = false;
        bool anywhere = advance_walk(&p->glob, walk, row_size, name, &deeper);
        bool in_home = advance_walk(&p->in_home, walk, row_size, name, &deeper);
        if (anywhere || in_home)
            matched = !p->negated;
        *below |= deeper && !p->negated;
    }
    return matched;
}

void patterns_free(patterns *list) {
    vec_each (p, list)
        pattern_free(p);
    free(list->at);
    *list = (patterns){0};
}
