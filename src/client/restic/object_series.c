#include "client/restic/object_series.h"

static void drop_members_from(object_series *series, size_t first) {
    vec_each (dropped, &series->members) {
        if (dropped < series->members.at + first)
            continue;
        json_object_del(series->last, json_string_value(dropped->key));
        json_decref(dropped->key);
    }
    series->members.n = LESSER(series->members.n, first);
}

void object_series_free(object_series *series) {
    drop_members_from(series, 0);
    free(series->members.at);
    json_decref(series->last);
}

static bool take_bytes(reader *in, span expected) {
    if (!span_starts_with((span){in->p, in->n}, expected))
        return false;
    rd_take(in, expected.n);
    return true;
}

/* NULL if no value comes next. */
static json_t *take_value(reader *in, size_t flags) {
    json_error_t outcome;
    json_t *value =
        json_loadb((const char *)in->p, in->n, flags | JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &outcome);
    if (value)
        rd_take(in, (size_t)outcome.position);
    return value;
}

static bool take_new_key(object_series *series, reader *in) {
    const uint8_t *start = in->p;
    OWNED(json_t) key = take_value(in, 0);
    if (!json_is_string(key) || rd_u8(in) != ':' || json_object_get(series->last, json_string_value(key)))
        return false;
    *vec_push(&series->members) = (series_member){.key_size = (size_t)(in->p - start), .key = TAKE(key)};
    return true;
}

static bool take_member(object_series *series, size_t number, reader *in) {
    const uint8_t *start = in->p;
    const series_member *earlier = number < series->members.n ? &series->members.at[number] : NULL;
    if (earlier && take_bytes(in, earlier->text))
        return true;
    if (!earlier || !take_bytes(in, (span){earlier->text.p, earlier->key_size})) {
        drop_members_from(series, number);
        if (!take_new_key(series, in))
            return false;
    }
    series_member *changed = &series->members.at[number];
    json_t *value = take_value(in, JSON_ALLOW_NUL);
    if (!value)
        return false;
    require_memory(json_object_set_new_nocheck(series->last, json_string_value(changed->key), value) == 0);
    uint8_t separator = rd_u8(in);
    changed->text = (span){start, (size_t)(in->p - start)};
    return separator == ',' || separator == '}';
}

/* Returns false if it is not spelled as restic spells it, or has a number that is too large for jansson. */
static bool take_members(object_series *series, reader *in) {
    if (series->members.n == 0) {
        json_decref(series->last);
        series->last = json_object();
    }
    if (rd_u8(in) != '{')
        return false;
    for (size_t number = 0; take_member(series, number, in); number++) {
        if (in->p[-1] == '}') {
            drop_members_from(series, number + 1);
            return true;
        }
    }
    return false;
}

status object_series_next(object_series *series, span text, const json_t **out, size_t *size) {
    reader in = reader_of(text);
    if (take_members(series, &in)) {
        *size = text.n - in.n;
    } else {
        drop_members_from(series, 0);
        json_decref(TAKE(series->last));
        TRY(restic_parse_first(text, &series->last, size));
    }
    *out = series->last;
    return OK;
}
