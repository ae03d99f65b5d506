#include "base/name_glob.h"

#include "base/text.h"

#include <ctype.h>
#include <utf8proc.h>

/* A code point, or INVALID_BYTES plus a byte that is not part of one. */
typedef int32_t character;
enum { FIRST_NON_ASCII = 0x80, INVALID_BYTES = 0x110000 };

/* ASCII goes by the C library, and the rest by Unicode's general categories. */
typedef struct {
    const char *name;
    int (*has_ascii)(int c);
    const char *categories;
} character_class;

static const character_class classes[] = {
    {"[:alnum:]", isalnum, "Lu Ll Lt Lm Lo Nd"},
    {"[:alpha:]", isalpha, "Lu Ll Lt Lm Lo"},
    {"[:blank:]", isblank, "Zs"},
    {"[:cntrl:]", iscntrl, "Cc"},
    {"[:digit:]", isdigit, ""},
    {"[:graph:]", isgraph, "Lu Ll Lt Lm Lo Mn Mc Me Nd Nl No Pc Pd Ps Pe Pi Pf Po Sm Sc Sk So"},
    {"[:lower:]", islower, "Ll"},
    {"[:print:]", isprint, "Lu Ll Lt Lm Lo Mn Mc Me Nd Nl No Pc Pd Ps Pe Pi Pf Po Sm Sc Sk So Zs"},
    {"[:punct:]", ispunct, "Pc Pd Ps Pe Pi Pf Po Sm Sc Sk So"},
    {"[:space:]", isspace, "Zs Zl Zp"},
    {"[:upper:]", isupper, "Lu Lt"},
    {"[:xdigit:]", isxdigit, ""},
};

struct set_member {
    const character_class *class; /* NULL for a range */
    character first, last;
};

struct glob_token {
    enum { TOKEN_LITERAL, TOKEN_ANY, TOKEN_STAR, TOKEN_SET } kind;
    character literal; /* folded, if case is ignored */
    bool inverted;
    size_t first_member, end_member;
};

/* `text` must not be empty. */
static inline character take_character(span *text) {
    character c = text->p[0];
    utf8proc_ssize_t length = 1;
    if (c >= FIRST_NON_ASCII)
        length = utf8proc_iterate(text->p, (utf8proc_ssize_t)text->n, &c);
    if (length < 1) {
        c = INVALID_BYTES + text->p[0];
        length = 1;
    }
    text->p += length;
    text->n -= (size_t)length;
    return c;
}

/* Unlike text_fold, this maps one character to one, so that ? matches a sharp s in either mode. */
static inline character fold_character(character c) {
    if (c < FIRST_NON_ASCII)
        return ascii_lower((uint8_t)c);
    if (c >= INVALID_BYTES)
        return c;
    character folded[4];
    if (utf8proc_decompose_char(c, folded, COUNT(folded), UTF8PROC_CASEFOLD, NULL) == 1)
        return folded[0];
    return utf8proc_tolower(c);
}

/* POSIX also lets a character of a set be written [.c.] or [=c=]. */
static character take_set_character(span *text) {
    static const char *const brackets[][2] = {{"[.", ".]"}, {"[=", "=]"}};
    for (size_t i = 0; i < COUNT(brackets); i++) {
        span rest = *text;
        if (!span_take_prefix(&rest, brackets[i][0]) || !rest.n)
            continue;
        character c = take_character(&rest);
        if (span_take_prefix(&rest, brackets[i][1])) {
            *text = rest;
            return c;
        }
    }
    if (text->n > 1)
        span_take_prefix(text, "\\");
    return take_character(text);
}

static const char *compile_member(span *text, name_glob *glob) {
    set_member *member = vec_push(&glob->members);
    for (size_t i = 0; i < COUNT(classes); i++) {
        if (span_take_prefix(text, classes[i].name)) {
            member->class = &classes[i];
            return NULL;
        }
    }
    span rest = *text;
    if (span_take_prefix(&rest, "[:") && memmem(rest.p, rest.n, ":]", 2))
        return "it has an unknown class of characters";

    member->first = member->last = take_set_character(text);
    if (text->n > 1 && text->p[1] != ']' && span_take_prefix(text, "-"))
        member->last = take_set_character(text);
    glob->has_backward_range |= member->last < member->first;
    return NULL;
}

/* `text` follows the opening bracket. A ] in the first place is a member. */
static const char *compile_set(span *text, name_glob *glob, glob_token *token) {
    token->kind = TOKEN_SET;
    token->inverted = span_take_prefix(text, "!") || span_take_prefix(text, "^");
    token->first_member = glob->members.n;
    do {
        if (!text->n)
            return "a [ is not closed";
        const char *flaw = compile_member(text, glob);
        if (flaw)
            return flaw;
    } while (!span_take_prefix(text, "]"));
    token->end_member = glob->members.n;
    return NULL;
}

static const char *compile_token(span *text, name_glob *glob) {
    glob_token *token = vec_push(&glob->tokens);
    if (span_take_prefix(text, "["))
        return compile_set(text, glob, token);
    if (span_take_prefix(text, "*")) {
        token->kind = TOKEN_STAR;
        return NULL;
    }
    if (span_take_prefix(text, "?")) {
        token->kind = TOKEN_ANY;
        return NULL;
    }
    if (span_take_prefix(text, "\\") && !text->n)
        return "it ends with a backslash";
    token->kind = TOKEN_LITERAL;
    token->literal = take_character(text);
    if (glob->ignore_case)
        token->literal = fold_character(token->literal);
    return NULL;
}

const char *name_glob_compile(const char *text, bool ignore_case, name_glob *out) {
    *out = (name_glob){.ignore_case = ignore_case};
    const char *flaw = NULL;
    for (span rest = span_text(text); rest.n && !flaw;)
        flaw = compile_token(&rest, out);
    return flaw;
}

static bool member_has(const set_member *member, character c) {
    if (!member->class)
        return c >= member->first && c <= member->last;
    if (c < FIRST_NON_ASCII)
        return member->class->has_ascii(c);
    return c < INVALID_BYTES && strstr(member->class->categories, utf8proc_category_string(c));
}

static bool member_has_other_case(const set_member *member, character c) {
    if (c >= INVALID_BYTES)
        return false;
    character folded = fold_character(c);
    if (!member->class && fold_character(member->first) == folded)
        return true;
    return member_has(member, folded) || member_has(member, utf8proc_toupper(folded));
}

static bool set_has(const name_glob *glob, const glob_token *set, character c) {
    for (size_t i = set->first_member; i < set->end_member; i++) {
        const set_member *member = &glob->members.at[i];
        if (member_has(member, c) || (glob->ignore_case && member_has_other_case(member, c)))
            return true;
    }
    return false;
}

static inline bool token_matches(const name_glob *glob, const glob_token *token, character c) {
    if (token->kind == TOKEN_LITERAL)
        return token->literal == (glob->ignore_case ? fold_character(c) : c);
    return token->kind == TOKEN_ANY || set_has(glob, token, c) != token->inverted;
}

/* Lets a star swallow the name up to and including the first character that `next` matches. */
static bool skip_past(const name_glob *glob, const glob_token *next, span *name) {
    while (name->n)
        if (token_matches(glob, next, take_character(name)))
            return true;
    return false;
}

/* After a mismatch only the last star needs to swallow more: whatever an earlier star could take in addition,
 * the last one can take as well. */
bool name_glob_matches(const name_glob *glob, span name) {
    const glob_token *token = glob->tokens.at, *end = token + glob->tokens.n;
    const glob_token *after_star = NULL;
    span resume = {0};
    while (token < end || name.n) {
        if (token < end && token->kind == TOKEN_STAR) {
            after_star = ++token;
            resume = name;
            if (token == end)
                return true;
        } else if (token < end && name.n && token != after_star &&
                   token_matches(glob, token, take_character(&name))) {
            token++;
        } else if (after_star && skip_past(glob, after_star, &resume)) {
            token = after_star + 1;
            name = resume;
        } else {
            return false;
        }
    }
    return true;
}

void name_glob_free(name_glob *glob) {
    free(glob->tokens.at);
    free(glob->members.at);
    *glob = (name_glob){0};
}
