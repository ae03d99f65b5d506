/* reed status */
#include "cli/commands.h"
#include "cli/guests.h"
#include "cli/kept_view.h"
#include "cli/open.h"
#include "cli/output.h"
#include "cli/rekeying.h"
#include "cli/suspension_view.h"
#include "cli/threshold.h"

static void json_set_freshness(json_t *fields, const reed_freshness *freshness) {
    if (freshness->has_commit) {
        json_set_time(fields, "last_commit", freshness->last_commit.seconds,
                      freshness->last_commit.nanoseconds);
        json_set_public_id(fields, "snapshot_id", &freshness->snapshot);
    } else {
        json_object_set_new(fields, "last_commit", json_null());
    }
    json_set_count(fields, "age_seconds", freshness->age_seconds);
    json_set_flag(fields, "stale", freshness->stale);
}

static json_t *vault_json(const reed_vault_status *vault) {
    json_t *fields = json_object();
    json_set_text(fields, "name", vault->name);
    json_set_freshness(fields, vault->freshness);
    json_set_flag(fields, "rekey_unfinished", vault->rekey_unfinished);
    json_set_fallbacks(fields, "fallbacks", vault->fallbacks);
    json_t *writers = json_array();
    for (size_t i = 0; i < vault->writer_count; i++) {
        json_t *writer = json_append_object(writers);
        json_set_text(writer, "name", vault->writers[i]->name);
        json_set_freshness(writer, vault->writers[i]->freshness);
    }
    json_object_set_new(fields, "writers", writers);
    return fields;
}

static json_t *mirrors_json(const reed_status_result *result) {
    json_t *mirrors = json_array();
    for (size_t i = 0; i < result->mirror_count; i++) {
        const reed_mirror_status *mirror = result->mirrors[i];
        json_t *fields = json_append_object(mirrors);
        json_set_text(fields, "address", mirror->address);
        json_set_time(fields, "time", mirror->time.seconds, 0);
        json_set_count(fields, "age_seconds", mirror->age_seconds);
        json_set_flag(fields, "complete", mirror->complete);
    }
    return mirrors;
}

static json_t *status_json(const reed_status_result *result, reed_session *session) {
    json_t *vaults = json_array();
    for (size_t i = 0; i < result->vault_count; i++)
        json_array_append_new(vaults, vault_json(result->vaults[i]));
    json_t *document = json_object();
    json_object_set_new(document, "vaults", vaults);
    json_t *suspensions = json_array();
    for (size_t i = 0; i < result->suspension_count; i++)
        json_array_append_new(suspensions, suspension_json(result->suspensions[i]));
    json_object_set_new(document, "suspensions", suspensions);
    json_set_guests(document, "expired_guests", result->expired_guests);
    json_object_set_new(document, "mirrors", mirrors_json(result));
    if (result->store_trouble)
        json_set_text(document, "store_trouble", result->store_trouble);
    json_set_flag(document, "ok", result->ok);
    json_set_count(document, "format", reed_session_format(session));
    json_set_count(document, "key_managers", reed_session_key_managers(session));
    json_set_count(document, "threshold", reed_session_threshold(session));
    return document;
}

static const char *state_name(const reed_vault_status *vault, const reed_freshness *freshness) {
    if (freshness->stale)
        return "STALE";
    return vault->at_rest ? "at rest" : "ok";
}

static void add_row(table *rows, const reed_vault_status *vault, const char *writer,
                    const reed_freshness *freshness) {
    table_cell(rows, "%s", vault->name);
    table_cell(rows, "%s", writer);
    table_cell(rows, "%s",
               freshness->has_commit ? format_local_time(freshness->last_commit.seconds).s : "never");
    table_cell(rows, "%s", format_seconds((double)freshness->age_seconds).s);
    table_cell(rows, "%s", state_name(vault, freshness));
}

/* A row for each writer, and one for each vault that has none. */
static void print_status(const reed_status_result *result) {
    SCOPED(table) rows = table_new("VAULT|WRITER|LAST COMMIT|AGE|STATE");
    for (size_t i = 0; i < result->vault_count; i++) {
        const reed_vault_status *vault = result->vaults[i];
        for (size_t j = 0; j < vault->writer_count; j++)
            add_row(&rows, vault, vault->writers[j]->name, vault->writers[j]->freshness);
        if (vault->writer_count == 0)
            add_row(&rows, vault, "-", vault->freshness);
    }
    table_print(&rows);
}

static void print_mirrors(const reed_status_result *result) {
    SCOPED(table) rows = table_new("MIRROR|AS OF|AGE|STATE");
    for (size_t i = 0; i < result->mirror_count; i++) {
        const reed_mirror_status *mirror = result->mirrors[i];
        table_cell(&rows, "%s", mirror->address);
        table_cell(&rows, "%s", format_local_time(mirror->time.seconds).s);
        table_cell(&rows, "%s", format_seconds((double)mirror->age_seconds).s);
        table_cell(&rows, "%s", mirror->complete ? "complete" : "INCOMPLETE");
    }
    if (result->mirror_count && result->vault_count)
        print_line("%s", "");
    table_print(&rows);
}

static status run(invocation *call) {
    reed_status_options options = {.struct_size = sizeof options,
                                   .vault = named_vault(call),
                                   .has_max_age = flag_value(call, "max-age") != NULL};
    TRY(flag_seconds(call, "max-age", &options.max_age));
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    AUTO_RESULT reed_kept_result *kept = NULL;
    TRY(fetch_kept(call, session, false, &kept));
    AUTO_RESULT reed_status_result *result = NULL;
    status outcome = reed_get_status(call->op, session, &options, &result);
    if (!result)
        return outcome;
    if (call->json) {
        json_t *document = status_json(result, session);
        json_object_set_new(document, "kept", kept_json(kept, false));
        print_json(document);
    } else {
        print_status(result);
        print_kept(kept);
        print_mirrors(result);
        print_threshold(session);
    }
    return outcome;
}

const command status_command = {
    .name = "status",
    .arguments = "",
    .purpose = "Show the last commit of each vault and writer, for monitoring",
    .details = "It lists those who may write and have done so, and every write-only host. Ages go by the "
               "time at which the server received a snapshot. The exit code is 1 if one is too old, a "
               "rekey or a revocation is unfinished, or a store of a dispersal is away or behind. A vault "
               "whose writers have all left is at rest, and "
               "never stale. Admins and operators are also warned of guests who have expired and are not "
               "revoked yet. Each mirror's age is shown too, and has no effect on the exit code.",
    .examples = "reed status\n"
                "reed status --max-age 8d --json",
    .flags = FLAGS({"max-age", 0, "DURATION", "What counts as stale; by default 26h"}),
    .run = run,
};
