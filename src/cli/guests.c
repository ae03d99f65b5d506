#include "cli/guests.h"

#include "base/clock.h"

#include <stdio.h>
#include <strings.h>

status parse_expiry(const char *text, reed_time *storage, const reed_time **out) {
    *storage = (reed_time){0};
    *out = strcasecmp(text, "never") == 0 ? NULL : storage;
    if (!*out || parse_time(text, &storage->seconds) == OK)
        return OK;
    duration ahead;
    if (parse_duration(text, false, &ahead) != OK)
        return failure(
            ERR_USAGE,
            "\"%s\" is no expiry: give a time such as 2027-03-01 or \"2027-03-01 18:00\", a duration "
            "such as 30d, or never",
            text);
    duration back = {.months = -ahead.months, .days = -ahead.days, .seconds = -ahead.seconds};
    storage->seconds = time_before(clock_unix(), back);
    return OK;
}

phrase describe_expiry(const reed_time *expires) {
    phrase text = {"never expires"};
    if (expires)
        snprintf(text.s, sizeof text.s, "%s %.30s", expires->seconds <= clock_unix() ? "expired" : "expires",
                 format_local_time(expires->seconds).s);
    return text;
}

void json_set_expiry(json_t *object, const reed_time *expires) {
    if (expires)
        json_set_time(object, "expires", expires->seconds, 0);
    else
        json_object_set_new(object, "expires", json_null());
}

void json_set_guests(json_t *object, const char *key, reed_guests guests) {
    json_t *array = json_array();
    for (size_t i = 0; i < guests.count; i++) {
        json_t *fields = json_append_object(array);
        json_set_text(fields, "name", guests.items[i]->name);
        json_set_expiry(fields, guests.items[i]->expires);
    }
    json_object_set_new(object, key, array);
}
