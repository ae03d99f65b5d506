#include "cli/pruning.h"

status read_prune_options(const invocation *call, reed_prune_options *out) {
    *out = (reed_prune_options){.struct_size = sizeof *out,
                                .has_abandon_after = flag_value(call, "abandon-after") != NULL};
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
    if (result->compacted) {
        json_set_count(fields, "bundles_replaced", result->bundles_replaced);
        json_set_count(fields, "bytes_replaced", result->bytes_replaced);
        json_set_count(fields, "bytes_stored_anew", result->bytes_stored_anew);
    }
    return fields;
}

void print_pruned(const reed_prune_result *result) {
    if (result->compacted)
        print_summary("replaced %s, %s, by %s", counted(result->bundles_replaced, "bundle").s,
                      format_size(result->bytes_replaced).s, format_size(result->bytes_stored_anew).s);
    print_summary("released %s and %s, %s", counted(result->packages, "package").s,
                  counted(result->objects, "object").s, format_size(result->bytes_released).s);
    if (result->has_repository_figures)
        print_summary("freed %s; %s are stored", format_size(result->bytes_freed).s,
                      format_size(result->bytes_stored).s);
    if (result->unfinished_backups)
        print_summary("spared the uploads of %s; --abandon-after 0 gives them up",
                      counted(result->unfinished_backups, "unfinished backup").s);
}
