/* The sizes and durations of text.h, and the printing of dates. */
#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>

enum { MINUTE = 60, HOUR = 3600, DAY = 86400 };
/* A duration may be about a thousand years. */
enum { MAX_MONTHS = 12000, MAX_DAYS = 400000 };

phrase counted(uint64_t count, const char *noun) {
    phrase out;
    snprintf(out.s, sizeof out.s, "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
    return out;
}

phrase format_size(uint64_t bytes) {
    phrase out;
    double value = (double)bytes;
    int unit = -1;
    for (; value >= 1000 && unit < 5; unit++)
        value /= 1024;
    if (unit < 0)
        snprintf(out.s, sizeof out.s, "%" PRIu64 " B", bytes);
    else
        snprintf(out.s, sizeof out.s, "%.*f %ciB", value < 10 ? 2 : 1, value, "KMGTPE"[unit]);
    return out;
}

phrase format_seconds(double seconds) {
    phrase out;
    int64_t whole = (int64_t)LESSER(seconds, 1e15);
    if (seconds < MINUTE)
        snprintf(out.s, sizeof out.s, "%.*fs", seconds < 10 ? 2 : 0, seconds);
    else if (seconds < HOUR)
        snprintf(out.s, sizeof out.s, "%" PRId64 "min %" PRId64 "s", whole / MINUTE, whole % MINUTE);
    else if (seconds < 2 * DAY)
        snprintf(out.s, sizeof out.s, "%" PRId64 "h %" PRId64 "min", whole / HOUR, whole % HOUR / MINUTE);
    else
        snprintf(out.s, sizeof out.s, "%" PRId64 "d %" PRId64 "h", whole / DAY, whole % DAY / HOUR);
    return out;
}

static phrase format_calendar(int64_t seconds, struct tm *(*convert)(const time_t *, struct tm *),
                              char separator) {
    phrase out;
    struct tm t;
    if (convert(&(time_t){seconds}, &t))
        snprintf(out.s, sizeof out.s, "%04ld-%02d-%02d%c%02d:%02d:%02d", t.tm_year + 1900L, t.tm_mon + 1,
                 t.tm_mday, separator, t.tm_hour, t.tm_min, t.tm_sec);
    else
        snprintf(out.s, sizeof out.s, "@%" PRId64, seconds);
    return out;
}

phrase format_local_time(int64_t seconds) {
    return format_calendar(seconds, localtime_r, ' ');
}

phrase format_rfc3339(int64_t seconds, uint32_t nanoseconds) {
    phrase out = format_calendar(seconds, gmtime_r, 'T');
    size_t n = strlen(out.s);
    if (nanoseconds)
        snprintf(out.s + n, sizeof out.s - n, ".%09" PRIu32 "Z", nanoseconds);
    else
        snprintf(out.s + n, sizeof out.s - n, "Z");
    return out;
}

status parse_count(const char *text, uint64_t max, uint64_t *out) {
    char *end = NULL;
    errno = 0;
    *out = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno || *out > max)
        return failure(ERR_USAGE, "\"%s\" is not a whole number from 0 to %" PRIu64, text, max);
    return OK;
}

/* A decimal number, then a word of letters, with spaces allowed around both. */
static bool take_quantity(const char **text, double *number, char word[static 16]) {
    const char *p = *text + strspn(*text, " \t");
    size_t digits = strspn(p, "0123456789.");
    AUTO_FREE char *numeral = xstrndup(p, digits);
    char *end = NULL;
    *number = strtod(numeral, &end);
    p += digits;
    p += strspn(p, " \t");
    size_t n = 0;
    for (; n < 15 && isalpha((unsigned char)*p); p++)
        word[n++] = (char)tolower((unsigned char)*p);
    word[n] = 0;
    *text = p + strspn(p, " \t");
    return end != numeral && !*end;
}

static bool is_one_of(const char *word, const char *choices) {
    char padded[20];
    snprintf(padded, sizeof padded, " %.15s ", word);
    return strstr(choices, padded) != NULL;
}

status parse_size(const char *text, uint64_t unit, uint64_t *out) {
    static const char *const units[] = {" b byte bytes ", " k kb kib ", " m mb mib ",
                                        " g gb gib ",     " t tb tib ", " p pb pib "};
    const char *p = text;
    char word[16];
    double number, scale = 0;
    if (take_quantity(&p, &number, word) && (!*p || strcmp(p, "/s") == 0)) {
        scale = *word ? 0 : (double)unit;
        for (size_t i = 0; i < COUNT(units); i++)
            if (is_one_of(word, units[i]))
                scale = (double)((uint64_t)1 << 10 * i);
    }
    if (scale <= 0 || number * scale >= 9e18)
        return failure(ERR_USAGE, "\"%s\" is not a size; write it like 64K, 1.5M or 2GiB", text);
    *out = (uint64_t)(number * scale);
    return OK;
}

static bool add_duration(duration *d, double number, const char *word) {
    static const struct {
        const char *words;
        duration one;
    } units[] = {
        {" y yr yrs year years ", {.months = 12}},
        {" m mo month months ", {.months = 1}},
        {" w wk week weeks ", {.days = 7}},
        {" d day days ", {.days = 1}},
        {" h hr hrs hour hours ", {.seconds = HOUR}},
        {" min mins minute minutes ", {.seconds = MINUTE}},
        {" s sec secs second seconds ", {.seconds = 1}},
    };
    for (size_t i = 0; i < COUNT(units); i++) {
        if (!is_one_of(word, units[i].words))
            continue;
        double months = number * (double)units[i].one.months;
        double days = number * (double)units[i].one.days;
        bool is_whole_months = number <= 1e10 && months == (double)(int64_t)months;
        if (!is_whole_months)
            return false;
        d->months += (int64_t)months;
        d->days += (int64_t)days;
        double part_of_day = days - (double)(int64_t)days;
        double seconds = part_of_day * DAY + number * (double)units[i].one.seconds;
        /* This rounds to the nearest second. */
        d->seconds += ((int64_t)(2 * seconds) + 1) / 2;
        return d->months <= MAX_MONTHS && d->days <= MAX_DAYS && d->seconds <= (int64_t)MAX_DAYS * DAY;
    }
    return false;
}

status parse_duration(const char *text, bool m_is_months, duration *out) {
    *out = (duration){0};
    const char *p = text;
    if (strcmp(text, "0") == 0)
        return OK;
    do {
        char word[16];
        double number;
        bool may_be_minutes = out->seconds > 0 || (!m_is_months && !out->months);
        if (!take_quantity(&p, &number, word) || !add_duration(out, number, word))
            return failure(ERR_USAGE, "\"%s\" is not a duration; write it like 26h, 90min, 2w or 1y6mo",
                           text);
        if (may_be_minutes && strcmp(word, "m") == 0)
            return failure(ERR_USAGE, "\"%s\" is ambiguous; write min for minutes or mo for months", text);
        p += strspn(p, ", ");
        if (strncasecmp(p, "and ", strlen("and ")) == 0)
            p += strlen("and ");
    } while (*p);
    return OK;
}
