/* The dates of text.h: reading them, and counting back from them in the local time zone. */
#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"

#include <ctype.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"
#define LAST_SECOND 253402300799 /* of the year 9999 */
enum { HOUR = 3600, DAY = 86400, TM_YEAR_1000 = 1000 - 1900 };

/* A "wall" time below is the reading of a clock, counted in seconds as if that clock showed UTC. */

static long offset_at(int64_t moment) {
    struct tm local = {0};
    localtime_r(&(time_t){moment}, &local);
    return local.tm_gmtoff;
}

/* The two differ where the zone's offset changes. If the change skipped the time, `exists` is false, and they
 * are what the offsets on either side would give. */
typedef struct {
    int64_t earlier, later;
    bool exists;
} local_moments;

static local_moments moments_of(int64_t wall) {
    int64_t by_old_offset = wall - offset_at(wall - DAY);
    int64_t by_new_offset = wall - offset_at(wall + DAY);
    bool old_holds = by_old_offset + offset_at(by_old_offset) == wall;
    bool new_holds = by_new_offset + offset_at(by_new_offset) == wall;
    if (old_holds && !new_holds)
        by_new_offset = by_old_offset;
    if (new_holds && !old_holds)
        by_old_offset = by_new_offset;
    return (local_moments){.earlier = LESSER(by_old_offset, by_new_offset),
                           .later = GREATER(by_old_offset, by_new_offset),
                           .exists = old_holds || new_holds};
}

/* Goes back by the months and days of `d`. A month before 31 March is the last day of February. */
static int64_t wall_before(struct tm t, duration d) {
    t.tm_mon -= (int)d.months;
    struct tm last_of_month = {.tm_year = t.tm_year, .tm_mon = t.tm_mon + 1, .tm_mday = 0};
    timegm(&last_of_month);
    t.tm_mday = LESSER(t.tm_mday, last_of_month.tm_mday) - (int)d.days;
    return timegm(&t);
}

int64_t time_before(int64_t moment, duration d) {
    struct tm local;
    if ((!d.months && !d.days) || !localtime_r(&(time_t){moment}, &local))
        return moment - d.seconds;
    return moments_of(wall_before(local, d)).earlier - d.seconds;
}

int64_t time_fully_before(int64_t moment, duration d) {
    struct tm local;
    if (!localtime_r(&(time_t){moment}, &local))
        return moment - d.seconds;
    int64_t by_whole_days = wall_before(local, d) - local.tm_gmtoff - d.seconds;
    int64_t by_calendar = time_before(moment, d);
    return LESSER(by_whole_days, by_calendar);
}

int64_t time_before_at_offset(int64_t moment, duration d, int32_t utc_offset) {
    struct tm wall;
    if (!gmtime_r(&(time_t){moment + utc_offset}, &wall))
        return moment - d.seconds;
    return wall_before(wall, d) - utc_offset - d.seconds;
}

int32_t local_utc_offset(int64_t moment) {
    return (int32_t)offset_at(moment);
}

/* What a text says, before it is checked. */
typedef struct {
    struct tm fields;
    int weekday; /* -1 if it names none */
    bool has_year, has_clock, has_offset;
    long offset;
    char zone[8]; /* an abbreviation, or empty */
} written_date;

/* Each take_ function returns what follows the part that it read, or NULL if that part is malformed. */

static const char *skip_spaces(const char *p) {
    return p + strspn(p, " \t");
}

static const char *take_weekday(const char *p, written_date *d) {
    struct tm t = {0};
    const char *rest = strptime(p, "%a", &t);
    d->weekday = rest ? t.tm_wday : -1;
    if (!rest)
        return p;
    return skip_spaces(rest + (*rest == ','));
}

static const char *take_day(const char *p, written_date *d) {
    static const char *const with_year[] = {"%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%b %d, %Y",
                                            "%b %d %Y", "%d-%b-%Y", "%d-%b-%y"};
    static const char *const without_year[] = {"%b %d", "%d %b"};
    d->has_year = true;
    if (strspn(p, DIGITS) == strlen("YYYYMMDD"))
        return strptime(p, "%Y%m%d", &d->fields);
    for (size_t i = 0; i < COUNT(with_year); i++) {
        const char *rest = strptime(p, with_year[i], &d->fields);
        if (rest && d->fields.tm_year >= TM_YEAR_1000)
            return rest;
    }
    d->has_year = false;
    for (size_t i = 0; i < COUNT(without_year); i++) {
        const char *rest = strptime(p, without_year[i], &d->fields);
        if (rest)
            return rest;
    }
    return NULL;
}

static const char *take_am_pm(const char *p, struct tm *t) {
    const char *word = skip_spaces(p);
    bool afternoon = strncasecmp(word, "pm", 2) == 0;
    if ((!afternoon && strncasecmp(word, "am", 2) != 0) || toupper((unsigned char)word[2]) == 'T')
        return p;
    if (t->tm_hour < 1 || t->tm_hour > 12)
        return NULL;
    t->tm_hour = t->tm_hour % 12 + (afternoon ? 12 : 0);
    return word + 2;
}

/* "14:30", "14:30:05.25", "2:30pm"; and after ISO 8601's T also "143005", "1430" and "14". */
static const char *take_clock(const char *p, written_date *d) {
    bool after_t = toupper((unsigned char)*p) == 'T';
    const char *start = after_t ? p + 1 : skip_spaces(p);
    size_t digits = strspn(start, DIGITS);
    if (start == p || digits == 0)
        return p;
    d->has_clock = true;

    const char *format = "%H:%M";
    if (after_t && digits == 6)
        format = "%H%M%S";
    else if (after_t && digits == 4)
        format = "%H%M";
    else if (after_t && digits == 2 && start[2] != ':')
        format = "%H";
    p = strptime(start, format, &d->fields);
    if (!p || (digits > 2 && p != start + digits))
        return NULL;

    bool has_seconds = digits == 6 || *p == ':';
    if (*p == ':')
        p = strptime(p + 1, "%S", &d->fields);
    if (p && has_seconds && (*p == '.' || *p == ','))
        p += 1 + strspn(p + 1, DIGITS);
    return p ? take_am_pm(p, &d->fields) : NULL;
}

static const char *take_zone(const char *p, written_date *d) {
    p = skip_spaces(p);
    if (*p == '+' || *p == '-') {
        /* 2026-03-05-14:30 is not midnight in a zone at -14:30. */
        if (!d->has_clock && *p == '-')
            return NULL;
        struct tm t = {0};
        p = strptime(p, "%z", &t);
        d->has_offset = true;
        d->offset = t.tm_gmtoff;
        return labs(d->offset) < DAY ? p : NULL;
    }
    for (size_t n = 0; n + 1 < sizeof d->zone && isalpha((unsigned char)*p); n++)
        d->zone[n] = *p++;
    return p;
}

static const char *take_late_year(const char *p, written_date *d) {
    const char *start = skip_spaces(p);
    if (d->has_year || strspn(start, DIGITS) != strlen("YYYY"))
        return p;
    d->has_year = true;
    return strptime(start, "%Y", &d->fields);
}

static bool read_date(const char *p, written_date *d) {
    /* Where the year follows the clock, date(1) puts it after the zone, and git before. */
    static const char *(*const parts[])(const char *, written_date *) = {
        take_weekday, take_day, take_clock, take_late_year, take_zone, take_late_year};
    for (size_t i = 0; i < COUNT(parts) && p; i++)
        p = parts[i](p, d);
    return p && !*p && d->has_year && d->fields.tm_year >= TM_YEAR_1000;
}

/* Looks at the date itself, and then further and further around it, for a time when the local zone went by
 * that abbreviation. */
static bool find_local_zone(const char *abbreviation, int64_t wall, long *offset) {
    static const int days_away[] = {0, -1, 1, -90, 90, -180, 180};
    int64_t moment = moments_of(wall).earlier;
    for (size_t i = 0; i < COUNT(days_away); i++) {
        struct tm local;
        if (localtime_r(&(time_t){moment + days_away[i] * DAY}, &local) &&
            strcasecmp(local.tm_zone, abbreviation) == 0) {
            *offset = local.tm_gmtoff;
            return true;
        }
    }
    return false;
}

/* Only abbreviations with one meaning are here. BST, CST, IST and PST each have several. */
static bool find_common_zone(const char *abbreviation, long *offset) {
    static const struct {
        const char *name;
        int hours;
    } zones[] = {{"Z", 0},     {"UT", 0},    {"UTC", 0},   {"GMT", 0},   {"WET", 0},  {"WEST", 1},
                 {"CET", 1},   {"CEST", 2},  {"EET", 2},   {"EEST", 3},  {"HKT", 8},  {"JST", 9},
                 {"AEST", 10}, {"AEDT", 11}, {"NZST", 12}, {"NZDT", 13}, {"EDT", -4}, {"EST", -5},
                 {"MDT", -6},  {"MST", -7},  {"PDT", -7}};
    for (size_t i = 0; i < COUNT(zones); i++) {
        if (strcasecmp(zones[i].name, abbreviation) == 0) {
            *offset = zones[i].hours * HOUR;
            return true;
        }
    }
    return false;
}

static STATUS place_in_local_zone(const char *text, int64_t wall, bool has_clock, int64_t *out) {
    local_moments moments = moments_of(wall);
    if (!moments.exists && has_clock)
        return failure(ERR_USAGE,
                       "\"%s\" does not exist in the local time zone, whose clocks skipped it. Give another "
                       "time, or add an offset such as +01:00",
                       text);
    if (has_clock && moments.earlier != moments.later)
        warning("\"%s\" came twice in the local time zone; taking the first, %s. An offset says which", text,
                format_rfc3339(moments.earlier, 0).s);
    /* A day whose midnight was skipped starts when the clocks change. */
    *out = moments.exists ? moments.earlier : moments.later;
    return OK;
}

typedef struct {
    int64_t moment;
    bool has_offset; /* the text gave one, or named a zone */
    int32_t offset;
} parsed_time;

static STATUS parse_calendar(const char *text, parsed_time *out) {
    written_date d = {0};
    if (!read_date(text, &d))
        return failure(
            ERR_USAGE,
            "\"%s\" is not a date; write it like 2026-03-01, \"2026-03-01 14:30\" or \"3 days ago\"", text);
    struct tm day = {.tm_year = d.fields.tm_year, .tm_mon = d.fields.tm_mon, .tm_mday = d.fields.tm_mday};
    int64_t wall = timegm(&day) + d.fields.tm_hour * HOUR + d.fields.tm_min * 60 + d.fields.tm_sec;
    if (day.tm_mday != d.fields.tm_mday)
        return failure(ERR_USAGE, "\"%s\" is not a date: that month has no day %d", text, d.fields.tm_mday);
    if (d.weekday >= 0 && d.weekday != day.tm_wday) {
        phrase truth;
        strftime(truth.s, sizeof truth.s, "%Y-%m-%d is a %A", &day);
        return failure(ERR_USAGE, "\"%s\" names the wrong weekday: %s", text, truth.s);
    }

    if (!d.has_offset && !*d.zone)
        return place_in_local_zone(text, wall, d.has_clock, &out->moment);
    if (*d.zone && !find_local_zone(d.zone, wall, &d.offset) && !find_common_zone(d.zone, &d.offset))
        return failure(
            ERR_USAGE,
            "there is no telling which time zone %s is in \"%s\". Give its offset instead, such as "
            "+01:00, or set TZ",
            d.zone, text);
    *out = (parsed_time){.moment = wall - d.offset, .has_offset = true, .offset = (int32_t)d.offset};
    return OK;
}

static int64_t start_of_day(int64_t moment) {
    int64_t wall = moment + offset_at(moment);
    local_moments midnight = moments_of(wall - wall % DAY);
    return midnight.exists ? midnight.earlier : midnight.later;
}

static STATUS parse(const char *text, bool days_start_at_midnight, parsed_time *out) {
    AUTO_FREE char *copy = xstrdup(text);
    char *words = text_trim(copy);
    size_t length = strlen(words), suffix = strlen(" ago");
    bool yesterday = strcasecmp(words, "yesterday") == 0;
    uint64_t seconds;
    tzset();
    if (*words == '@' && parse_count(words + 1, LAST_SECOND, &seconds) == OK) {
        out->moment = (int64_t)seconds;
    } else if (strcasecmp(words, "now") == 0) {
        out->moment = clock_unix();
    } else if (yesterday || strcasecmp(words, "today") == 0) {
        out->moment = time_before(clock_unix(), (duration){.days = yesterday});
        if (days_start_at_midnight)
            out->moment = start_of_day(out->moment);
    } else if (length > suffix && strcasecmp(words + length - suffix, " ago") == 0) {
        duration ago;
        words[length - suffix] = 0;
        TRY(parse_duration(words, false, &ago));
        out->moment = time_before(clock_unix(), ago);
    } else {
        return parse_calendar(words, out);
    }
    return OK;
}

status parse_time_and_offset(const char *text, int64_t *out, int32_t *utc_offset) {
    parsed_time parsed = {0};
    TRY(parse(text, false, &parsed));
    *out = parsed.moment;
    *utc_offset = parsed.has_offset ? parsed.offset : local_utc_offset(parsed.moment);
    return OK;
}

status parse_time(const char *text, int64_t *out) {
    int32_t utc_offset;
    return parse_time_and_offset(text, out, &utc_offset);
}

status parse_time_limit(const char *text, int64_t *out) {
    parsed_time parsed = {0};
    TRY(parse(text, true, &parsed));
    *out = parsed.moment;
    return OK;
}
