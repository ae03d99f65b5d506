/* The calls of reed/browse.h that give entries: stat, listing, walking, finding and comparing. */
#include "client/read/browse.h"

#include "api/patterns.h"
#include "api/result.h"
#include "api/snapshot.h"
#include "api/stream.h"
#include "client/read/diff.h"
#include "client/read/search.h"

/* A path that was found in a snapshot. */
typedef struct {
    char *path;
    node node;
} found_path;

static void found_path_free(found_path *found) {
    free(found->path);
    node_free(&found->node);
}

/* A reed_entry with the memory for its texts, which serves for one entry after another. */
typedef struct {
    reed_entry entry;
    buf name, target, user, group;
    phrase inode_flags;
} entry_view;

static void entry_view_free(entry_view *view) {
    buf_free(&view->name);
    buf_free(&view->target);
    buf_free(&view->user);
    buf_free(&view->group);
}

/* The path is borrowed. NULL gives NULL. */
static const reed_entry *view_entry(entry_view *view, const char *path, const entry *e) {
    static const reed_entry_type types[] = {[ENTRY_FILE] = REED_ENTRY_FILE,
                                            [ENTRY_DIRECTORY] = REED_ENTRY_DIRECTORY,
                                            [ENTRY_SYMLINK] = REED_ENTRY_SYMLINK,
                                            [ENTRY_FIFO] = REED_ENTRY_FIFO,
                                            [ENTRY_CHARACTER_DEVICE] = REED_ENTRY_CHARACTER_DEVICE,
                                            [ENTRY_BLOCK_DEVICE] = REED_ENTRY_BLOCK_DEVICE,
                                            [ENTRY_SOCKET] = REED_ENTRY_SOCKET};
    if (!e)
        return NULL;
    buf_set(&view->name, e->name);
    buf_set(&view->target, e->target);
    buf_set(&view->user, e->user);
    buf_set(&view->group, e->group);
    view->inode_flags = inode_flag_letters(e->inode_flags);
    view->entry = (reed_entry){.path = path,
                               .name = buf_string(&view->name),
                               .type = types[e->type],
                               .mode = e->mode,
                               .uid = e->uid,
                               .gid = e->gid,
                               .mtime = public_time(e->mtime),
                               .size = e->size,
                               .target = buf_string(&view->target),
                               .device_major = e->major,
                               .device_minor = e->minor,
                               .user = buf_string(&view->user),
                               .group = buf_string(&view->group),
                               .inode_flags = view->inode_flags.s};
    return &view->entry;
}

reed_status reed_stat(reed_operation *op, reed_snapshot *handle, const char *path, reed_entry **out) {
    REQUIRE_OUTPUT(out);
    API_SNAPSHOT_CALL(op, handle);
    SCOPED(found_path) found = {0};
    TRY(snapshot_resolve(handle, path, &found.path, &found.node));

    SCOPED(entry_view) view = {0};
    reed_entry *result = result_new(sizeof *result);
    *result = *view_entry(&view, found.path, &found.node.e);
    result->path = result_text(result, result->path);
    result->name = result_text(result, result->name);
    result->target = result_text(result, result->target);
    result->user = result_text(result, result->user);
    result->group = result_text(result, result->group);
    result->inode_flags = result_text(result, result->inode_flags);
    *out = result;
    return OK;
}

/* Passes what a browser visits to the caller. One of the two callbacks is set. */
typedef struct {
    reed_entry_callback *on_entry;
    reed_match_callback *on_match;
    void *context;
    const reed_snapshot_info *searched; /* for on_match */
    entry_view view;
    callback_stream stream;
    uint64_t given;
} entry_stream;

static void entry_stream_free(entry_stream *entries) {
    entry_view_free(&entries->view);
}

static status give_entry(void *context, const char *path, const entry *e, bool *descend) {
    entry_stream *entries = context;
    const reed_entry *shown = view_entry(&entries->view, path, e);
    reed_next next = REED_NEXT_CONTINUE;
    status returned;
    entries->given++;
    if (entries->on_match)
        returned = CALL_BACK(entries->on_match(entries->context, entries->searched, shown, &next));
    else
        returned = CALL_BACK(entries->on_entry(entries->context, shown, &next));
    if (next == REED_NEXT_SKIP)
        *descend = false;
    return stream_after_callback(&entries->stream, returned, next);
}

static STATUS finish_walk(const entry_stream *entries, const browser *b, status walked,
                          reed_walk_result **out) {
    *out = result_new(sizeof **out);
    **out = (reed_walk_result){.entries = entries->given, .damaged_paths = b->damaged_paths};
    TRY(stream_finish(&entries->stream, walked));
    return browser_require_undamaged(b);
}

reed_status reed_list_directory(reed_operation *op, reed_snapshot *handle, const char *path,
                                reed_entry_callback *on_entry, void *context,
                                const reed_list_directory_options *options, reed_walk_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_entry);
    API_SNAPSHOT_CALL(op, handle);
    reed_list_directory_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(found_path) found = {0};
    TRY(snapshot_resolve(handle, path, &found.path, &found.node));
    if (found.node.e.type != ENTRY_DIRECTORY)
        return failure(ERR_USAGE, "%s is not a directory", found.path);

    /* A callback that notes the last name for the next page may well write it to the same place. */
    AUTO_FREE char *after = chosen.after ? xstrdup(chosen.after) : NULL;
    SCOPED(entry_stream) entries = {.on_entry = on_entry, .context = context};
    browser b = {.visit = give_entry, .context = &entries};
    status walked = browse_directory(&b, handle->item->v, &found.node.e, found.path, after);
    return finish_walk(&entries, &b, walked, out);
}

reed_status reed_walk(reed_operation *op, reed_snapshot *handle, const char *path,
                      reed_entry_callback *on_entry, void *context, const reed_walk_options *options,
                      reed_walk_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_entry);
    API_SNAPSHOT_CALL(op, handle);
    reed_walk_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(found_path) found = {0};
    TRY(snapshot_resolve(handle, path, &found.path, &found.node));

    SCOPED(entry_stream) entries = {.on_entry = on_entry, .context = context};
    browser b = {.visit = give_entry, .context = &entries};
    status walked = browse_tree(&b, handle->item->v, &found.node, found.path, chosen.max_depth);
    return finish_walk(&entries, &b, walked, out);
}

static STATUS search_each(browser *b, entry_stream *entries, const history_choice *searched,
                          const patterns *wanted) {
    OWNED(search) s = search_new(b, wanted);
    vec_each (item, searched) {
        AUTO_RESULT reed_snapshot_info *info = snapshot_info_new(*item);
        entries->searched = info;
        TRY(search_snapshot(s, *item));
    }
    return OK;
}

reed_status reed_find(reed_operation *op, reed_session *opened, const reed_patterns *wanted,
                      reed_match_callback *on_match, void *context, const reed_find_options *options,
                      reed_find_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(wanted);
    REQUIRE_ARGUMENT(on_match);
    API_SESSION_CALL(op, opened);
    reed_find_options chosen;
    SCOPED(history_filter) filter = {0};
    SCOPED(strings) names = {0};
    const char *vault_name;
    TRY(READ_OPTIONS(options, &chosen));
    TRY(read_history_filter(chosen.filter, &filter, &vault_name));
    TRY(read_strings(chosen.snapshots, "snapshots", &names));

    SCOPED(history) h = {0};
    AUTO_FREE history_choice searched = {0};
    TRY(select_searched_snapshots(session_of(opened), vault_name, &filter, &names, &h, &searched));
    SCOPED(entry_stream) entries = {.on_match = on_match, .context = context};
    browser b = {.visit = give_entry, .context = &entries};
    status walked = search_each(&b, &entries, &searched, &wanted->list);

    *out = result_new(sizeof **out);
    **out = (reed_find_result){.matches = entries.given, .damaged_paths = b.damaged_paths};
    TRY(stream_finish(&entries.stream, walked));
    TRY(history_require_undamaged(&h));
    return browser_require_undamaged(&b);
}

typedef struct {
    reed_change_callback *on_change;
    void *context;
    entry_view before, after;
    callback_stream stream;
    reed_diff_result *counts;
} change_stream;

static void change_stream_free(change_stream *changes) {
    entry_view_free(&changes->before);
    entry_view_free(&changes->after);
}

static status give_change(void *context, reed_change_kind kind, const char *path, const entry *before,
                          const entry *after) {
    change_stream *changes = context;
    if (kind == REED_CHANGE_ADDED)
        changes->counts->added++;
    else if (kind == REED_CHANGE_REMOVED)
        changes->counts->removed++;
    else
        changes->counts->changed++;
    reed_change change = {.kind = kind,
                          .path = path,
                          .before = view_entry(&changes->before, path, before),
                          .after = view_entry(&changes->after, path, after)};
    reed_next next = REED_NEXT_CONTINUE;
    status returned = CALL_BACK(changes->on_change(changes->context, &change, &next));
    return stream_after_callback(&changes->stream, returned, next);
}

reed_status reed_diff(reed_operation *op, reed_snapshot *before, reed_snapshot *after,
                      reed_change_callback *on_change, void *context, const reed_diff_options *options,
                      reed_diff_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(after);
    REQUIRE_ARGUMENT(on_change);
    API_SNAPSHOT_CALL(op, before);
    if (before->session != after->session)
        return failure(ERR_USAGE, "only snapshots that were opened from one session can be compared");
    reed_diff_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(found_path) in_before = {0};
    SCOPED(found_path) in_after = {0};
    TRY(snapshot_resolve(before, chosen.before_path, &in_before.path, &in_before.node));
    TRY(snapshot_resolve(after, chosen.after_path, &in_after.path, &in_after.node));

    *out = result_new(sizeof **out);
    SCOPED(change_stream) changes = {.on_change = on_change, .context = context, .counts = *out};
    diff_tree old_tree = {.v = before->item->v, .start = &in_before.node, .path = in_before.path};
    diff_tree new_tree = {.v = after->item->v, .start = &in_after.node, .path = in_after.path};
    diff_visitor visitor = {
        .changed = give_change, .context = &changes, .include_metadata = chosen.include_metadata};
    return stream_finish(&changes.stream, tree_diff(&old_tree, &new_tree, &visitor));
}
