#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <sodium.h>
#include <stdio.h>
#include <utf8proc.h>

phrase hex_of(span bytes) {
    phrase out;
    sodium_bin2hex(out.s, sizeof out.s, bytes.p, bytes.n);
    return out;
}

void buf_hex(buf *b, span bytes) {
    sodium_bin2hex((char *)buf_room(b, bytes.n * 2 + 1), bytes.n * 2 + 1, bytes.p, bytes.n);
    b->n += bytes.n * 2;
}

bool hex_decode(const char *text, void *out, size_t n) {
    size_t got = 0;
    return text && strlen(text) == 2 * n && sodium_hex2bin(out, n, text, 2 * n, NULL, &got, NULL) == 0 &&
           got == n;
}

/* Returns the character's length, or 0 if it is not valid. `text` must not be empty. */
static size_t utf8_decode(span text, int32_t *code) {
    *code = text.p[0];
    if (*code < 0x80)
        return 1;
    utf8proc_ssize_t length = utf8proc_iterate(text.p, (utf8proc_ssize_t)text.n, code);
    return (size_t)GREATER(length, 0);
}

size_t utf8_length(span s) {
    int32_t code;
    return s.n ? utf8_decode(s, &code) : 0;
}

static size_t utf8_valid_prefix(span s) {
    size_t valid = 0;
    for (;;) {
        size_t length = utf8_length((span){.p = s.p + valid, .n = s.n - valid});
        if (length == 0)
            return valid;
        valid += length;
    }
}

bool utf8_valid(span s) {
    return s.n == 0 || utf8_valid_prefix(s) == s.n;
}

size_t utf8_mark_length(span text) {
    static const char mark[] = "\xef\xbb\xbf";
    return span_starts_with(text, span_text(mark)) ? strlen(mark) : 0;
}

bool has_utf16_mark(span text) {
    return span_starts_with(text, span_text("\xff\xfe")) || span_starts_with(text, span_text("\xfe\xff"));
}

static bool steers_terminal(int32_t c) {
    bool is_control = c < 0x20 || (c >= 0x7f && c < 0xa0);
    bool is_line_separator = c == 0x2028 || c == 0x2029;
    bool is_direction_mark = c == 0x61c || c == 0x200e || c == 0x200f;
    bool overrides_direction = (c >= 0x202a && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
    return is_control || is_line_separator || is_direction_mark || overrides_direction;
}

void buf_escaped(buf *b, span s) {
    for (size_t i = 0; i < s.n;) {
        int32_t code;
        size_t n = utf8_decode((span){s.p + i, s.n - i}, &code);
        if (n == 0 || steers_terminal(code)) {
            buf_printf(b, "\\x%02x", s.p[i++]);
            continue;
        }
        if (code == '\\')
            buf_u8(b, '\\');
        buf_put(b, s.p + i, n);
        i += n;
    }
}

bool text_is_ascii(span s) {
    uint8_t all_bits = 0;
    for (size_t i = 0; i < s.n; i++)
        all_bits |= s.p[i];
    return all_bits < 0x80;
}

/* utf8proc refuses invalid input, so it gets the valid runs one by one. */
static void add_mapped(span text, utf8proc_option_t options, buf *out) {
    for (size_t at = 0; at < text.n;) {
        size_t valid = utf8_valid_prefix((span){text.p + at, text.n - at});
        if (valid == 0) {
            buf_u8(out, text.p[at++]);
            continue;
        }
        AUTO_FREE uint8_t *mapped = NULL;
        utf8proc_ssize_t length = utf8proc_map(text.p + at, (utf8proc_ssize_t)valid, &mapped, options);
        require_memory(length >= 0);
        buf_put(out, mapped, (size_t)length);
        at += valid;
    }
}

void text_compose(span name, buf *out) {
    if (text_is_ascii(name))
        buf_add(out, name);
    else
        add_mapped(name, UTF8PROC_STABLE | UTF8PROC_COMPOSE, out);
}

void text_fold(span name, buf *out) {
    if (text_is_ascii(name)) {
        uint8_t *folded = buf_extend(out, name.n);
        for (size_t i = 0; i < name.n; i++)
            folded[i] = ascii_lower(name.p[i]);
        return;
    }
    /* Unicode puts the marks in their canonical order first, because one of them folds to a letter. */
    SCOPED(buf) decomposed = {0};
    add_mapped(name, UTF8PROC_DECOMPOSE, &decomposed);
    add_mapped(buf_span(&decomposed), UTF8PROC_STABLE | UTF8PROC_COMPOSE | UTF8PROC_CASEFOLD, out);
}

bool starts_with(const char *s, const char *prefix) {
    return strncmp(s, prefix, strlen(prefix)) == 0;
}

static STATUS from_utf16(buf *text, const char *name) {
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return failure_errno("cannot read %s, which is UTF-16", name);
    SCOPED(buf) out = {.secret = text->secret};
    size_t left = text->n;
    size_t room = text->n * 2;
    char *from = (char *)text->p;
    char *to = (char *)buf_room(&out, room);
    size_t result = iconv(converter, &from, &left, &to, &room);
    iconv_close(converter);
    if (result == (size_t)-1)
        return failure(ERR_USAGE, "%s starts like UTF-16 but is not; save it as UTF-8", name);
    buf_set(text, (span){out.p, (size_t)((uint8_t *)to - out.p)});
    return OK;
}

status text_normalize(buf *text, const char *name) {
    if (has_utf16_mark(buf_span(text)))
        TRY(from_utf16(text, name));
    size_t kept = 0;
    for (size_t i = utf8_mark_length(buf_span(text)); i < text->n; i++) {
        uint8_t c = text->p[i];
        if (c == 0)
            return failure(ERR_USAGE, "%s holds a NUL byte, so it is not text; save it as UTF-8", name);
        if (c == '\r' && i + 1 < text->n && text->p[i + 1] == '\n')
            continue;
        text->p[kept++] = c == '\r' ? '\n' : c;
    }
    text->n = kept;
    return OK;
}

status text_lines(buf *text, const char *name, strings *lines) {
    TRY(text_normalize(text, name));
    for (const char *p = buf_string(text); *p;) {
        size_t n = strcspn(p, "\n");
        vec_add(lines, xstrndup(p, n));
        p += n;
        if (*p == '\n')
            p++;
    }
    return OK;
}

char *text_trim(char *s) {
    while (isspace((unsigned char)*s))
        s++;
    for (size_t n = strlen(s); n && isspace((unsigned char)s[n - 1]); n--)
        s[n - 1] = 0;
    return s;
}
