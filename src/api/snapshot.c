#include "api/snapshot.h"

#include "api/keeping.h"
#include "api/result.h"
#include "api/stream.h"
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
    out->only_deleted = filter.deleted;
    *vault_name = filter.vault;
    return OK;
}

static void fill_snapshot_info(void *result, const history_item *item, reed_snapshot_info *out) {
    const snapshot *root = &item->root;
    *out = (reed_snapshot_info){.id = public_id(&root->id),
                                .vault = result_text(result, vault_head(item->v)->name),
                                .user = result_text(result, history_item_user(item)->name),
                                .time = public_time(root->time),
                                .received = public_time(history_item_received(item)),
                                .epoch = root->epoch,
                                .signer = result_text(result, roster_name(item->v->s->roster, root->signer)),
                                .committed = public_time(root->received),
                                .has_utc_offset = root->zone.is_known,
                                .utc_offset = root->zone.utc_offset,
                                .incomplete = root->incomplete,
                                .has_summary = item->opened,
                                .host = "",
                                .job = "",
                                .first_made_by = "",
                                .rewritten_by = "",
                                .deletion = result_deletion(result, &item->deletion, item->v->s->roster)};
    result_holds(result, item, out);
    if (!item->opened)
        return;
    out->host = result_text(result, item->summary.host);
    out->paths = result_strings(result, &item->summary.paths);
    out->tags = result_strings(result, &item->summary.tags);
    out->files = item->summary.files;
    out->directories = item->summary.directories;
    out->bytes = item->summary.bytes;
    out->problems = item->summary.problems;
    out->job = result_text(result, item->summary.job);
    out->first_made_by = result_text(result, item->summary.origin.maker);
    out->rewritten_by = result_text(result, item->summary.rewrite.by);
    if (!*item->summary.origin.maker)
        return;
    reed_id *original = result_add(result, 1, sizeof *original);
    *original = public_id(&item->summary.origin.snapshot);
    out->original = original;
    out->is_from_restic = item->summary.origin.is_restic;
}

reed_snapshot_info *snapshot_info_new(const history_item *item) {
    reed_snapshot_info *info = result_new(sizeof *info);
    fill_snapshot_info(info, item, info);
    return info;
}

const reed_snapshot_info *result_snapshot_info(void *result, const history_item *item) {
    reed_snapshot_info *info = result_add(result, 1, sizeof *info);
    fill_snapshot_info(result, item, info);
    return info;
}

reed_status reed_snapshot_open(reed_operation *op, reed_session *opened, const char *name,
                               const reed_filter *filter, reed_snapshot **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, opened);
    SCOPED(history_filter) narrowing = {0};
    const char *vault_name;
    TRY(read_history_filter(filter, &narrowing, &vault_name));

    OWNED(reed_snapshot) handle = xcalloc(1, sizeof *handle);
    handle->session = opened;
    TRY(select_readable_snapshot(session_of(opened), vault_name, &narrowing, name, &handle->history,
                                 &handle->item));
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
    return handle ? public_id(&handle->item->root.id) : (reed_id){0};
}

reed_status reed_snapshot_get_info(reed_operation *op, reed_snapshot *handle, reed_snapshot_info **out) {
    REQUIRE_OUTPUT(out);
    API_SNAPSHOT_CALL(op, handle);
    *out = snapshot_info_new(handle->item);
    return OK;
}

status snapshot_resolve(const reed_snapshot *handle, const char *path, char **rooted, node *out) {
    *rooted = path_rooted(path ? path : "/");
    SCOPED(object_reader) objects = {.v = handle->item->v};
    return tree_resolve(&objects, &handle->item->summary.root, *rooted, out);
}

static STATUS give_snapshots(const history_choice *listed, reed_snapshot_callback *on_snapshot, void *context,
                             callback_stream *stream, uint64_t *count) {
    vec_each (item, listed) {
        AUTO_RESULT reed_snapshot_info *info = snapshot_info_new(*item);
        reed_next next = REED_NEXT_CONTINUE;
        *count += 1;
        status returned = CALL_BACK(on_snapshot(context, info, &next));
        TRY(stream_after_callback(stream, returned, next));
    }
    return OK;
}

reed_status reed_snapshot_list(reed_operation *op, reed_session *opened, reed_snapshot_callback *on_snapshot,
                               void *context, const reed_snapshot_list_options *options,
                               reed_snapshot_list_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_snapshot);
    API_SESSION_CALL(op, opened);
    reed_snapshot_list_options chosen;
    SCOPED(history_filter) filter = {0};
    SCOPED(strings) names = {0};
    const char *vault_name;
    TRY(READ_OPTIONS(options, &chosen));
    TRY(read_history_filter(chosen.filter, &filter, &vault_name));
    TRY(read_strings(chosen.names, "snapshots", &names));

    SCOPED(history) h = {.scope = LIVE_WITH_HOLDS};
    AUTO_FREE history_choice listed = {0};
    vault_right *right = filter.only_deleted ? may_maintain : may_read;
    TRY(load_filtered_history(session_of(opened), vault_name, &filter, right, &h));
    TRY(history_choose_listed(&h, &names, chosen.latest, &listed));
    TRY(history_open_all(&h));

    reed_snapshot_list_result *result = result_new(sizeof *result);
    result->damaged = h.damaged;
    *out = result;
    callback_stream stream = {0};
    TRY(stream_finish(&stream, give_snapshots(&listed, on_snapshot, context, &stream, &result->listed)));
    return history_require_undamaged(&h);
}
