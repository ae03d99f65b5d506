#include "cli/pruning.h"

bool parse_percent(const char *text, uint64_t *per_million) {
    size_t digits = strspn(text, "0123456789.");
    char *end;
    double percent = strtod(text, &end);
    if (digits == 0 || end != text + digits || strcmp(end, "%") != 0 || percent > 100)
        return false;
    *per_million = (uint64_t)(percent * 10000);
    return true;
}

static STATUS read_max_unused(const char *text, reed_prune_options *out) {
    if (!text)
        out->max_unused_unit = REED_UNUSED_DEFAULT;
    else if (strcmp(text, "unlimited") == 0)
        out->max_unused_unit = REED_UNUSED_UNLIMITED;
    else if (parse_percent(text, &out->max_unused))
        out->max_unused_unit = REED_UNUSED_PER_MILLION;
    else if (parse_size(text, 1, &out->max_unused) == OK)
        out->max_unused_unit = REED_UNUSED_BYTES;
    else
        return failure(
            ERR_USAGE,
            "--max-unused takes a share from 0%% to 100%%, a size such as 200M, or unlimited, and not \"%s\"",
            text);
    return OK;
}

status read_prune_options(const invocation *call, reed_prune_options *out) {
    *out = (reed_prune_options){.struct_size = sizeof *out,
                                .has_abandon_after = flag_value(call, "abandon-after") != NULL};
    TRY(read_max_unused(flag_value(call, "max-unused"), out));
    return flag_seconds(call, "abandon-after", &out->abandon_after);
}

json_t *prune_json(const reed_prune_result *result) {
    json_t *fields = json_object();
    json_set_count(fields, "packages", result->packages);
    json_set_count(fields, "objects", result->objects);
    json_set_count(fields, "bytes_released", result->bytes_released);
    json_set_count(fields, "unfinished_backups", result->unfinished_backups);
    if (result->has_repository_figures) {
        json_set_count(fields, "bytes_freed", result->bytes_freed);
        json_set_count(fields, "bytes_stored", result->bytes_stored);
        json_set_count(fields, "repacked", result->repacked);
        json_set_count(fields, "leftovers", result->leftovers);
    }
    if (result->has_bytes_unused)
        json_set_count(fields, "bytes_unused", result->bytes_unused);
    if (result->dry_run)
        json_set_flag(fields, "dry_run", true);
    json_set_count(fields, "snapshots_expired", result->snapshots_expired);
    json_set_count(fields, "snapshots_kept", result->snapshots_kept);
    if (result->next_expiry)
        json_set_time(fields, "next_expiry", result->next_expiry->seconds, 0);
    json_set_public_texts(fields, "vaults_expired", result->vaults_expired);
    if (result->compacted) {
        json_set_count(fields, "bundles_replaced", result->bundles_replaced);
        json_set_count(fields, "bytes_replaced", result->bytes_replaced);
        json_set_count(fields, "bytes_stored_anew", result->bytes_stored_anew);
    }
    return fields;
}

static void print_foreseen(const reed_prune_result *result) {
    if (result->compacted)
        print_summary("would replace %s, of whose %s before compression %s are in use. The figures below "
                      "leave that out",
                      counted(result->bundles_replaced, "bundle").s, format_size(result->bytes_replaced).s,
                      format_size(result->bytes_stored_anew).s);
    print_summary("would release %s and %s, %s", counted(result->packages, "package").s,
                  counted(result->objects, "object").s, format_size(result->bytes_released).s);
    if (result->has_repository_figures)
        print_summary("would rewrite %s and free about %s; %s would be stored, %s of them unused",
                      counted(result->repacked, "blob").s, format_size(result->bytes_freed).s,
                      format_size(result->bytes_stored).s, format_size(result->bytes_unused).s);
}

static void print_done(const reed_prune_result *result) {
    if (result->compacted)
        print_summary("replaced %s, %s, by %s", counted(result->bundles_replaced, "bundle").s,
                      format_size(result->bytes_replaced).s, format_size(result->bytes_stored_anew).s);
    print_summary("released %s and %s, %s", counted(result->packages, "package").s,
                  counted(result->objects, "object").s, format_size(result->bytes_released).s);
    if (result->has_repository_figures)
        print_summary("freed %s; %s are stored", format_size(result->bytes_freed).s,
                      format_size(result->bytes_stored).s);
}

static void print_deleted(const reed_prune_result *result) {
    if (result->snapshots_expired)
        print_summary("%s %s", result->dry_run ? "would remove" : "removed",
                      counted(result->snapshots_expired, "expired snapshot").s);
    for (size_t i = 0; i < result->vaults_expired.count; i++)
        print_summary("the deleted vault %s has expired, and is now gone", result->vaults_expired.items[i]);
    if (result->next_expiry)
        print_summary("kept the data of %s; the next expires at %s",
                      counted(result->snapshots_kept, "deleted snapshot").s,
                      format_local_time(result->next_expiry->seconds).s);
    else if (result->snapshots_kept)
        print_summary("kept the data of %s for holds", counted(result->snapshots_kept, "deleted snapshot").s);
}

void print_pruned(const reed_prune_result *result) {
    if (result->dry_run)
        print_foreseen(result);
    else
        print_done(result);
    print_deleted(result);
    if (result->unfinished_backups)
        print_summary("%s the uploads of %s; --abandon-after 0 gives them up",
                      result->dry_run ? "would spare" : "spared",
                      counted(result->unfinished_backups, "unfinished backup").s);
}

status check_prune_limit(const reed_prune_result *result) {
    if (result->over_limit)
        return failure(
            ERR_FAILED,
            "the prune is done, but more stays unused than --max-unused allows. Some blobs are damaged, or "
            "there is no room to rewrite them. See: reed check --read-data");
    return OK;
}
