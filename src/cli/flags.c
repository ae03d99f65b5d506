/* The values of flags, as people type them. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "cli/command.h"

#include <inttypes.h>
#include <strings.h>
#include <unistd.h>

#define TYPED_FILE_MAX (1024 * MIB)

size_t flag_count(const invocation *call, const char *name) {
    size_t count = 0;
    vec_each (given, &call->flags)
        if (strcmp(given->name, name) == 0)
            count++;
    return count;
}

const char *flag_or(const invocation *call, const char *name, const char *variable) {
    for (size_t i = call->flags.n; i > 0; i--)
        if (strcmp(call->flags.at[i - 1].name, name) == 0)
            return call->flags.at[i - 1].value;
    const char *value = variable ? getenv(variable) : NULL;
    return value && *value ? value : NULL;
}

status flag_required(const invocation *call, const char *name, const char **out) {
    *out = flag_value(call, name);
    if (*out && **out)
        return OK;
    const char *command_name = call->command->name;
    return failure(ERR_USAGE, "%s needs --%s. See: reed %s --help", command_name, name, command_name);
}

void flag_values(const invocation *call, const char *name, strings *out) {
    vec_each (f, &call->flags)
        if (strcmp(f->name, name) == 0)
            strings_add(out, f->value);
}

void flag_list(const invocation *call, const char *name, strings *out) {
    SCOPED(strings) values = {0};
    flag_values(call, name, &values);
    vec_each (value, &values) {
        for (char *rest = *value; rest;)
            strings_add(out, text_trim(strsep(&rest, ",")));
    }
}

status about_flag(const char *name, status result) {
    return result == OK ? OK : failure(result, "--%s: %s", name, status_message());
}

status flag_number(const invocation *call, const char *name, uint64_t min, uint64_t max, uint64_t *out) {
    const char *text = flag_value(call, name);
    if (!text)
        return OK;
    TRY(about_flag(name, parse_count(text, max, out)));
    return *out < min ? failure(ERR_USAGE, "--%s must be at least %" PRIu64, name, min) : OK;
}

status flag_size(const invocation *call, const char *name, uint64_t unit, uint64_t *out) {
    const char *text = flag_value(call, name);
    return text ? about_flag(name, parse_size(text, unit, out)) : OK;
}

status flag_seconds(const invocation *call, const char *name, uint64_t *out) {
    const char *text = flag_value(call, name);
    duration d = {0};
    if (!text)
        return OK;
    TRY(about_flag(name, parse_duration(text, false, &d)));
    int64_t now = clock_unix();
    *out = (uint64_t)(now - time_fully_before(now, d));
    return OK;
}

status flag_time(const invocation *call, const char *name, int64_t *out) {
    const char *text = flag_value(call, name);
    return text ? about_flag(name, parse_time(text, out)) : OK;
}

status flag_choice(const invocation *call, const char *name, const char *choices, unsigned *out) {
    const char *text = flag_value(call, name);
    if (!text)
        return OK;
    AUTO_FREE char *copy = xstrdup(choices);
    char *rest = copy;
    for (unsigned index = 0; rest; index++) {
        if (strcasecmp(strsep(&rest, "|"), text) == 0) {
            *out = index;
            return OK;
        }
    }
    return failure(ERR_USAGE, "--%s takes %s, and not \"%s\"", name, choices, text);
}

status read_typed_file(const char *path, buf *out) {
    if (strcmp(path, "-") == 0)
        return file_read_fd(STDIN_FILENO, "standard input", TYPED_FILE_MAX, out);
    status result = file_read(path, TYPED_FILE_MAX, out);
    return result == ERR_NOT_FOUND ? ERR_FAILED : result;
}

static STATUS add_pattern_flag(const invocation *call, const given_flag *given, bool ignore_case,
                               reed_patterns *list) {
    if (starts_with(given->value, "./"))
        warning("--%s %s matches at any depth. To mean one place, give its path from /", given->name,
                given->value);
    return about_flag(given->name, reed_patterns_add(call->op, list, given->value, ignore_case));
}

static STATUS add_pattern_file(const invocation *call, const given_flag *given, bool ignore_case,
                               reed_patterns *list) {
    SCOPED(buf) text = {0};
    TRY(about_flag(given->name, read_typed_file(given->value, &text)));
    reed_bytes contents = {.data = text.p, .size = text.n};
    return reed_patterns_add_lines(call->op, list, contents, given->value, ignore_case);
}

status read_patterns(const invocation *call, const char *name, reed_patterns **out) {
    *out = reed_patterns_new();
    vec_each (given, &call->flags) {
        bool ignore_case = given->name[0] == 'i' && starts_with(given->name + 1, name);
        const char *stem = ignore_case ? given->name + 1 : given->name;
        if (!starts_with(stem, name))
            continue;
        const char *suffix = stem + strlen(name);
        if (!*suffix)
            TRY(add_pattern_flag(call, given, ignore_case, *out));
        else if (strcmp(suffix, "-file") == 0)
            TRY(add_pattern_file(call, given, ignore_case, *out));
    }
    return OK;
}
