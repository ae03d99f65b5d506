#include "client/restic/import.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources/restic.h"

#include <stdio.h>

static void report_not_imported(const digest *id) {
    warning("snapshot %s is not imported: %s", short_id(id).s, status_message());
}

static STATUS write_snapshot(const restic_repository *repo, restic_source *from, transfer *to) {
    const restic_snapshot *original = from->original;
    summary_origin origin = {.repository = repo->id, .snapshot = original->id, .is_restic = true};
    snprintf(origin.maker, sizeof origin.maker, "%s", *original->user ? original->user : "unknown");
    writer_options options = {.host = from->host,
                              .tags = &from->tags,
                              .time = original->time,
                              .zone = original->zone,
                              .origin = &origin,
                              .unrecorded = UNRECORDED_INODE_FLAGS};
    return transfer_snapshot(to, &original->id, &from->source, &options);
}

status import_from_restic(const restic_repository *repo, const restic_choice *choice, size_t processors,
                          transfer *to) {
    size_t failures = 0;
    status cause = ERR_FAILED;
    vec_each (lost, &choice->unreadable) {
        status why = status_restore(&lost->why);
        report_not_imported(&lost->id);
        failures++;
        if (why != ERR_NOT_FOUND)
            cause = why;
    }

    SCOPED(restic_reading) reading = {.packs = {.repo = repo}, .processors = processors};
    for (size_t i = 0; i < choice->chosen.n; i++) {
        reading.expects_more = i + 1 < choice->chosen.n;
        OWNED(snapshot_source) source = &restic_source_new(&reading, &choice->chosen.at[i])->source;
        restic_source *from = (restic_source *)source;
        status result = write_snapshot(repo, from, to);
        if (result == OK)
            continue;
        if (!from->is_unusable)
            return result;
        report_not_imported(&from->original->id);
        failures++;
        if (result == ERR_DAMAGED)
            cause = result;
    }
    if (failures)
        return failure(cause, "%s could not be imported; see above", counted(failures, "snapshot").s);
    return transfer_require_undamaged(to);
}
