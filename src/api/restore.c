#include "client/restore/restore.h"

#include "api/patterns.h"
#include "api/result.h"
#include "api/snapshot.h"
#include "base/file.h"
#include "client/mount/mount.h"
#include "client/restore/dump.h"

/* The attributes' patterns are copied to `excluded_xattrs`, from which `out` borrows them. */
static STATUS read_restore_options(const reed_restore_options *given, strings *excluded_xattrs,
                                   restore_options *out) {
    reed_restore_options chosen;
    TRY(READ_OPTIONS(given, &chosen));
    if ((unsigned)chosen.overwrite > REED_OVERWRITE_IF_NEWER)
        return failure(ERR_USAGE, "%d is no way to overwrite", (int)chosen.overwrite);
    if (chosen.includes && reed_patterns_count(chosen.includes) == 0)
        return failure(ERR_USAGE, "the list of what to include holds no pattern");
    TRY(read_strings(chosen.excluded_xattrs, "excluded attributes", excluded_xattrs));
    *out = (restore_options){.includes = patterns_of(chosen.includes),
                             .excludes = patterns_of(chosen.excludes),
                             .excluded_xattrs = *excluded_xattrs,
                             .overwrite = chosen.overwrite,
                             .delete_extra = chosen.delete_extra,
                             .no_owner = chosen.no_owner,
                             .numeric_owner = chosen.numeric_owner,
                             .no_inode_flags = chosen.no_inode_flags,
                             .write_devices = chosen.write_devices,
                             .verify = chosen.verify,
                             .dry_run = chosen.dry_run};
    return OK;
}

static reed_restore_result *restore_result_new(const restore_options *options, const restore_report *report) {
    reed_restore_result *result = result_new(sizeof *result);
    *result = (reed_restore_result){.files = report->files,
                                    .directories = report->directories,
                                    .bytes = report->bytes,
                                    .bytes_fetched = report->bytes_fetched,
                                    .left_alone = report->skipped,
                                    .deleted = report->deleted,
                                    .not_deleted = report->not_deleted,
                                    .attributes_lost = report->attributes_lost,
                                    .failed = report->failed,
                                    .damaged = report->damaged,
                                    .damaged_paths = result_strings(result, &report->damaged_paths),
                                    .unmatched_patterns = result_strings(result, &report->unmatched),
                                    .selected_nothing = restore_selected_nothing(options, report)};
    return result;
}

reed_status reed_restore(reed_operation *op, reed_snapshot *handle, const char *path, const char *target,
                         const reed_restore_options *options, reed_restore_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(target);
    API_SNAPSHOT_CALL(op, handle);
    if (!*target)
        return failure(ERR_USAGE, "the target of a restore cannot be empty");
    SCOPED(strings) excluded_xattrs = {0};
    restore_options chosen;
    TRY(read_restore_options(options, &excluded_xattrs, &chosen));
    AUTO_FREE char *start_path = path_rooted(path ? path : "/");
    chosen.start_path = start_path;
    chosen.target = target;

    SCOPED(restore_report) report = {0};
    TRY(restore_snapshot(handle->item, &chosen, &report));
    *out = restore_result_new(&chosen, &report);
    return restore_outcome(&chosen, &report);
}

static STATUS dump_path(const reed_snapshot *handle, const char *path, const output_sink *sink) {
    AUTO_FREE char *rooted = NULL;
    SCOPED(node) start = {0};
    TRY(snapshot_resolve(handle, path, &rooted, &start));
    return dump_node(handle->item->v, &start, rooted, sink);
}

reed_status reed_dump(reed_operation *op, reed_snapshot *handle, const char *path,
                      reed_write_callback *on_bytes, void *context) {
    REQUIRE_ARGUMENT(on_bytes);
    API_SNAPSHOT_CALL(op, handle);
    return dump_path(handle, path, &(output_sink){.fd = -1, .write = on_bytes, .context = context});
}

reed_status reed_dump_to_descriptor(reed_operation *op, reed_snapshot *handle, const char *path, int fd) {
    API_SNAPSHOT_CALL(op, handle);
    if (fd < 0)
        return failure(ERR_USAGE, "%d is not a descriptor", fd);
    return dump_path(handle, path, &(output_sink){.fd = fd});
}

reed_status reed_mount(reed_operation *op, reed_session *opened, const char *directory,
                       const reed_mount_options *options) {
    REQUIRE_ARGUMENT(directory);
    API_SESSION_CALL(op, opened);
    reed_mount_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(history_filter) filter = {0};
    mount_options request = {.directory = directory,
                             .filter = &filter,
                             .allow_other = chosen.allow_other,
                             .on_mounted = chosen.on_mounted,
                             .on_stuck = chosen.on_stuck,
                             .context = chosen.context};
    TRY(read_history_filter(chosen.filter, &filter, &request.vault_name));
    return mount_run(session_of(opened), &request);
}
