#include "client/read/selection.h"

#include "base/clock.h"
#include "client/read/latest.h"

status load_filtered_history(session *s, const char *vault_name, const history_filter *filter,
                             vault_right *right, history *out) {
    /* The default vault's name may lie in the roster, which loading can replace. */
    AUTO_FREE char *name = vault_name ? xstrdup(vault_name) : NULL;
    if (filter->only_deleted)
        out->scope = DELETED_SNAPSHOTS;
    TRY(history_load(s, name, right, out));
    TRY(history_filter_check(filter, s));
    return history_narrow(out, filter);
}

status select_readable_snapshot(session *s, const char *vault_name, const history_filter *filter,
                                const char *name, history *h, history_item **out) {
    bool wants_latest = is_latest_name(name);
    if (wants_latest && !vault_name)
        vault_name = default_vault_name(s);
    TRY(load_filtered_history(s, vault_name, filter, may_read, h));
    if (wants_latest && h->damaged)
        return failure(ERR_DAMAGED,
                       "there is no telling which snapshot is the latest, because one is damaged or "
                       "forged. Name another by its id; see: reed snapshots");
    TRY(history_find(h, name, out));
    return history_open(*out);
}

status select_named_snapshots(session *s, const char *vault_name, const history_filter *filter,
                              const strings *names, vault_right *right, history *h, history_choice *out) {
    bool wants_latest = strings_has(names, LATEST_NAME);
    if (wants_latest && !vault_name)
        vault_name = default_vault_name(s);
    TRY(load_filtered_history(s, vault_name, filter, right, h));
    if (wants_latest)
        TRY(history_require_undamaged(h));
    return history_find_all(h, names, out);
}

static bool is_chosen(const history_choice *choice, const history_item *item) {
    vec_each (chosen, choice)
        if (*chosen == item)
            return true;
    return false;
}

status history_find_all(const history *h, const strings *names, history_choice *out) {
    vec_each (name, names) {
        history_item *item;
        TRY(history_find(h, *name, &item));
        if (!is_chosen(out, item))
            vec_add(out, item);
    }
    return OK;
}

status history_choose_listed(const history *h, const strings *names, uint64_t latest_of_each,
                             history_choice *out) {
    AUTO_FREE bool *listed = xcalloc(h->items.n + 1, sizeof *listed);
    for (size_t i = 0; i < h->items.n; i++)
        listed[i] = names->n == 0;
    vec_each (name, names) {
        /* Scripts ask for the latest to learn whether there is any, and expect an empty list if not. */
        if (h->items.n == 0 && is_latest_name(*name))
            continue;
        TRY(history_mark(h, *name, listed));
    }
    if (latest_of_each)
        choose_latest_of_each(h, latest_of_each, clock_unix(), listed);
    for (size_t i = 0; i < h->items.n; i++)
        if (listed[i])
            vec_add(out, &h->items.at[i]);
    return OK;
}
