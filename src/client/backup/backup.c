#include "client/backup/backup.h"

#include "client/backup/destination.h"
#include "client/backup/sources/sources.h"
#include "client/backup/writer/writer.h"

#include <stdio.h>
#include <unistd.h>

static STATUS choose_host(const char *given, char host[static SNAPSHOT_MAX_TEXT + 1]) {
    if (!given) {
        if (gethostname(host, SNAPSHOT_MAX_TEXT) != 0)
            return failure_errno("cannot learn this machine's name; give one with --host");
        return OK;
    }
    if (!*given || strlen(given) > SNAPSHOT_MAX_TEXT)
        return failure(ERR_USAGE, "a host name has 1 to %d bytes", SNAPSHOT_MAX_TEXT);
    snprintf(host, SNAPSHOT_MAX_TEXT + 1, "%s", given);
    return OK;
}

/* TZ can name a zone that is a day or more from UTC. Such a one is not recorded. */
static time_zone local_zone_at(timestamp time) {
    int32_t offset = local_utc_offset(time.seconds);
    return (time_zone){.is_known = abs(offset) <= SNAPSHOT_MAX_UTC_OFFSET, .utc_offset = offset};
}

static STATUS open_source(const session *s, const backup_options *options, timestamp time,
                          snapshot_source **out) {
    switch (options->kind) {
    case REED_SOURCE_PATHS:
        return files_source_new(s, options, out);
    case REED_SOURCE_STREAM:
        return stream_source_new(options, time, out);
    case REED_SOURCE_COMMAND:
        return command_source_new(options, time, out);
    case REED_SOURCE_TAR:
        return tar_source_new(options, out);
    }
    return failure(ERR_USAGE, "there is no such kind of source");
}

status backup_run(session *s, const char *vault_name, const backup_options *options, backup_report *report) {
    char host[SNAPSHOT_MAX_TEXT + 1] = {0};
    SCOPED(strings) tags = {0};
    TRY(backup_options_check(options));
    TRY(session_refuse_guest(s, "back up"));
    TRY(connection_require_live(s->connection));
    TRY(choose_host(options->host, host));
    TRY(summary_add_tags(&tags, &options->tags));
    if (options->job)
        TRY(session_require_format(s, FORMAT_2, "naming a backup's job"));
    timestamp time = options->has_time ? options->time : timestamp_now();
    writer_options writing = {.host = host,
                              .tags = &tags,
                              .time = time,
                              .zone = options->zone.is_known ? options->zone : local_zone_at(time),
                              .job = options->job,
                              .dry_run = options->dry_run,
                              .no_extra_verify = options->no_extra_verify};

    OWNED(snapshot_source) from = NULL;
    SCOPED(vault) v = {0};
    bool exists;
    TRY(open_source(s, options, writing.time, &from));
    TRY(destination_open(s, vault_name, options->dry_run, &v, &exists));
    return snapshot_write_from(from, s, exists ? &v : NULL, &writing, report);
}
