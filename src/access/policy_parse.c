/* The policy language:
 *
 *     list = any {"," ["or"] any} [","]      outside "K of", a comma means "or"
 *     any  = all {"or" all}
 *     all  = item {"and" item}
 *     item = NAME | KIND:VALUE | "(" list ")" | NUMBER "of" "(" list ")"
 *
 * Keywords are in any case, and # starts a comment. A line break between two members is a comma. */
#include "access/policy.h"

#include "base/text.h"

#include <strings.h>

/* Both come with text that was pasted or saved on another system. */
#define NO_BREAK_SPACE "\xc2\xa0"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum { QUOTED_BYTES = 30, MAX_COUNT_DIGITS = 6 };

typedef struct {
    const char *text, *at;
    size_t length;     /* of the token at `at`; 0 at the end */
    bool starts_line;  /* the token is the first on its line */
    bool after_member; /* the token before it named a member */
    const team_roster *roster;
    policy_use use;
    policy *out;
    size_t leaves, nesting;
} parser;

static const char *skip_space_and_comments(const char *at) {
    for (;;) {
        at += strspn(at, " \t\r\n\f\v");
        if (*at == '#')
            at += strcspn(at, "\n");
        else if (starts_with(at, NO_BREAK_SPACE))
            at += strlen(NO_BREAK_SPACE);
        else
            return at;
    }
}

/* A token is a word, or else any one character. */
static size_t token_length(const char *at) {
    if (!*at)
        return 0;
    size_t length = 0;
    while (is_name_character(at[length]) || at[length] == ':')
        length++;
    return length ? length : 1;
}

static void next_token(parser *p) {
    const char *gap = p->at + p->length;
    p->at = skip_space_and_comments(gap);
    p->length = token_length(p->at);
    p->starts_line = memchr(gap, '\n', (size_t)(p->at - gap)) != NULL;
    p->after_member = false;
}

static bool looking_at(const parser *p, const char *token) {
    return p->length == strlen(token) && strncasecmp(p->at, token, p->length) == 0;
}

static bool accept(parser *p, const char *token) {
    bool found = looking_at(p, token);
    if (found)
        next_token(p);
    return found;
}

static STATUS mistake_at(const parser *p, const char *place, const char *problem) {
    size_t line = 1;
    const char *start = p->text;
    for (const char *c = p->text; c < place; c++) {
        if (*c == '\n') {
            line++;
            start = c + 1;
        }
    }
    int before = (int)LESSER(place - start, QUOTED_BYTES);
    int after = (int)LESSER(strcspn(place, "\r\n"), QUOTED_BYTES);
    return failure(ERR_USAGE, "mistake in the policy at line %zu, column %zu: %s, here: %.*s>>>%.*s", line,
                   (size_t)(place - start) + 1, problem, before, place - before, after, place);
}

static STATUS mistake(const parser *p, const char *problem) {
    return mistake_at(p, p->at, problem);
}

/* Puts a gate in front of the nodes from `first` on, unless it would have one child. */
static void add_gate(parser *p, size_t first, uint32_t threshold, uint32_t children) {
    if (children < 2)
        return;
    vec_push(p->out);
    policy_node *gate = &p->out->at[first];
    memmove(gate + 1, gate, (p->out->n - 1 - first) * sizeof *gate);
    *gate = (policy_node){.threshold = threshold, .children = children};
}

static STATUS parse_leaf(parser *p) {
    if (!is_name_character(*p->at) || looking_at(p, "and") || looking_at(p, "or") || looking_at(p, "of"))
        return mistake(p, "expected a member, an attribute, \"(\" or \"K of (\"");
    p->leaves++;
    if (p->leaves > POLICY_MAX_LEAVES)
        return mistake(p, "it has more than the limit of 20000 leaves");
    AUTO_FREE char *word = xstrndup(p->at, p->length);
    policy_node leaf = {0};
    if (strchr(word, ':')) {
        leaf.version = roster_attribute_version(p->roster, word);
        if (!leaf.version)
            return mistake(p, "unknown attribute: no member was ever given it");
        leaf.attribute = TAKE(word);
    } else {
        const member *m = roster_find(p->roster, word);
        if (!m)
            return mistake(p, "unknown member");
        if (member_is_service(m))
            return mistake(p, "that is a service");
        if (m->kind == MEMBER_HOST && p->use == POLICY_READERS)
            return mistake(p, "a write-only host cannot be a reader");
        if (member_is_guest(m) && p->use == POLICY_WRITERS)
            return mistake(p, "a guest cannot be a writer");
        leaf.member = m->id;
        leaf.version = m->slot;
    }
    vec_add(p->out, leaf);
    next_token(p);
    p->after_member = !leaf.attribute;
    return OK;
}

/* `count_place` is where the K of "K of" stands, or NULL if the list has none. */
static STATUS parse_list(parser *p, uint32_t threshold, const char *count_place);

/* At "K of". */
static bool looking_at_count(const parser *p) {
    parser ahead = *p;
    next_token(&ahead);
    return p->length && strspn(p->at, "0123456789") == p->length && looking_at(&ahead, "of");
}

static STATUS parse_item(parser *p) {
    const char *count_place = NULL;
    uint32_t threshold = 1;
    if (looking_at_count(p)) {
        count_place = p->at;
        threshold = p->length > MAX_COUNT_DIGITS ? UINT32_MAX : (uint32_t)strtoul(p->at, NULL, 10);
        next_token(p);
        next_token(p);
        if (!looking_at(p, "("))
            return mistake(p, "expected \"(\" after \"of\"");
    }
    if (!looking_at(p, "("))
        return parse_leaf(p);
    p->nesting++;
    if (p->nesting > POLICY_MAX_NESTING)
        return mistake(p, "it is nested deeper than the limit of 64 levels");
    next_token(p);
    TRY(parse_list(p, threshold, count_place));
    p->nesting--;
    if (!accept(p, ")"))
        return mistake(p, "expected \"and\", \"or\", \",\" or \")\"");
    return OK;
}

/* `bare_and` gets the place of an "and" outside any inner parentheses. */
static STATUS parse_all(parser *p, const char **bare_and) {
    size_t first = p->out->n;
    uint32_t items = 0;
    do {
        TRY(parse_item(p));
        items++;
        if (looking_at(p, "and"))
            *bare_and = p->at;
    } while (accept(p, "and"));
    add_gate(p, first, items, items);
    return OK;
}

static STATUS parse_any(parser *p, const char **bare_and) {
    size_t first = p->out->n;
    uint32_t alternatives = 0;
    do {
        TRY(parse_all(p, bare_and));
        alternatives++;
    } while (accept(p, "or"));
    add_gate(p, first, 1, alternatives);
    return OK;
}

/* A line break between two members' names can only mean "or", since nobody is both. Next to an attribute it
 * could also mean "and", and is refused. */
static bool continues_column_of_names(const parser *p) {
    return p->starts_line && p->after_member && is_name_character(*p->at) && !memchr(p->at, ':', p->length) &&
           !looking_at_count(p);
}

/* A list may end with a comma. */
static bool accept_comma_before_item(parser *p) {
    if (!accept(p, ","))
        return false;
    return p->length && !looking_at(p, ")");
}

static status parse_list(parser *p, uint32_t threshold, const char *count_place) {
    size_t first = p->out->n;
    uint32_t count = 0;
    const char *bare_and = NULL;
    do {
        if (count && !count_place)
            accept(p, "or");
        TRY(parse_any(p, &bare_and));
        count++;
    } while (continues_column_of_names(p) || accept_comma_before_item(p));
    if (!count_place && count > 1 && bare_and)
        return mistake_at(p, bare_and, "commas next to \"and\" are ambiguous; use \"or\" or parentheses");
    if (count_place && (threshold == 0 || threshold > count))
        return mistake_at(p, count_place, "K must be from 1 to the number of items in the list");
    add_gate(p, first, threshold, count);
    return OK;
}

status policy_parse(const char *text, const team_roster *r, policy_use use, policy *out) {
    if (strlen(text) > POLICY_MAX_TEXT)
        return failure(ERR_USAGE, "the policy is longer than the limit of 4 MiB");
    if (starts_with(text, BYTE_ORDER_MARK))
        text += strlen(BYTE_ORDER_MARK);
    parser p = {.text = text, .at = text, .roster = r, .use = use, .out = out};
    next_token(&p);
    TRY(parse_list(&p, 1, NULL));
    if (p.length)
        return mistake(&p, "expected \"and\", \"or\", \",\" or the end");
    return OK;
}
