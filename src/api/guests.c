#include "api/guests.h"

#include "api/result.h"

status read_expiry(const reed_time *given, int64_t *out) {
    if (given && (given->seconds <= 0 || given->seconds > LATEST_EXPIRY))
        return failure(ERR_USAGE, "an expiry must lie after the start of 1970 and before the year 10000");
    *out = given ? given->seconds : 0;
    return OK;
}

reed_guests result_guests(void *result, const member *const *guests, size_t count) {
    const reed_guest **items = result_add(result, count, sizeof(void *));
    for (size_t i = 0; i < count; i++) {
        reed_guest *item = result_add(result, 1, sizeof *item);
        item->name = result_text(result, guests[i]->name);
        item->expires = result_time(result, guests[i]->expires);
        items[i] = item;
    }
    return (reed_guests){.items = items, .count = count};
}
