#include "api/snapshot.h"

#include "api/result.h"
#include "base/file.h"

DEFINE_OWNED(reed_snapshot, reed_snapshot_close)

status read_history_filter(const reed_filter *given, history_filter *out, const char **vault_name) {
    reed_filter filter;
    TRY(READ_OPTIONS(given, &filter));
    TRY(read_strings(filter.hosts, "hosts", &out->hosts));
    TRY(read_strings(filter.users, "users", &out->users));
    TRY(read_strings(filter.paths, "paths", &out->paths));
    TRY(read_strings(filter.tags, "tags", &out->tags));
    out->range = (time_range){.has_start = filter.has_after,
                              .start = filter.after,
                              .has_end = filter.has_before,
                              .end = filter.before};
    *vault_name = filter.vault;
    return OK;
}

status load_filtered_history(session *s, const char *vault_name, const history_filter *filter,
                             bool (*right)(const record *, const member *), history *out) {
    /* The default vault's name may lie in the roster, which loading can replace. */
    AUTO_FREE char *name = vault_name ? xstrdup(vault_name) : NULL;
    TRY(history_load(s, name, right, out));
    TRY(history_filter_check(filter, s));
    return history_narrow(out, filter);
}

reed_status reed_snapshot_open(reed_operation *op, reed_session *opened, const char *name,
                               const reed_filter *filter, reed_snapshot **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, opened);
    SCOPED(history_filter) narrowing = {0};
    const char *vault_name;
    TRY(read_history_filter(filter, &narrowing, &vault_name));
    bool is_latest = strcmp(name, "latest") == 0;
    if (is_latest && !vault_name)
        vault_name = default_vault_name(session_of(opened));

    OWNED(reed_snapshot) handle = xcalloc(1, sizeof *handle);
    handle->session = opened;
    TRY(load_filtered_history(session_of(opened), vault_name, &narrowing, may_read, &handle->history));
    if (is_latest && handle->history.damaged)
        return failure(ERR_DAMAGED,
                       "there is no telling which snapshot is the latest, because one is damaged or "
                       "forged. Name another by its id; see: reed snapshots");
    TRY(history_find(&handle->history, name, &handle->item));
    TRY(history_open(handle->item));
    *out = TAKE(handle);
    return OK;
}

void reed_snapshot_close(reed_snapshot *handle) {
    if (!handle)
        return;
    history_free(&handle->history);
    free(handle);
}

reed_id reed_snapshot_id(const reed_snapshot *handle) {
    return public_id(&handle->item->root.id);
}

status snapshot_resolve(const reed_snapshot *handle, const char *path, char **rooted, node *out) {
    *rooted = path_rooted(path ? path : "/");
    SCOPED(source) objects = {handle->item->v};
    return tree_resolve(&objects, &handle->item->about.root, *rooted, out);
}
