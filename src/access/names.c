#include "access/names.h"

#include <strings.h>

static bool is_alphanumeric(char c) {
    return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

bool is_name_character(char c) {
    return is_alphanumeric(c) || c == '.' || c == '_' || c == '-' || c == '@';
}

static bool is_word(const char *s, size_t n) {
    for (size_t i = 0; i < n; i++)
        if (!is_name_character(s[i]))
            return false;
    return n > 0;
}

status check_name(const char *name, const char *what) {
    size_t n = strlen(name);
    if (n >= NAME_SIZE || !is_word(name, n) || !is_alphanumeric(*name))
        return failure(ERR_USAGE,
                       "\"%s\" cannot be the name of a %s: use 1 to 64 ASCII letters, digits and . _ - @, "
                       "starting with a letter or digit",
                       name, what);
    if (strcasecmp(name, "and") == 0 || strcasecmp(name, "or") == 0 || strcasecmp(name, "of") == 0)
        return failure(ERR_USAGE, "\"%s\" cannot be the name of a %s: it is a keyword in policies", name,
                       what);
    return OK;
}

static bool is_kind_and_value(const char *text) {
    const char *colon = strchr(text, ':');
    if (!colon)
        return false;
    const char *value = colon + 1;
    return is_word(text, (size_t)(colon - text)) && is_word(value, strlen(value));
}

status check_attribute(const char *attribute) {
    if (strlen(attribute) >= ATTRIBUTE_SIZE || !is_kind_and_value(attribute))
        return failure(ERR_USAGE,
                       "\"%s\" is not an attribute: write KIND:VALUE, such as dept:lab, in at most 128 ASCII "
                       "letters, digits and . _ - @",
                       attribute);
    return OK;
}
