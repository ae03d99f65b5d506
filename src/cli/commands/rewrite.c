/* reed rewrite */
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/match_view.h"

static void print_as_json(const reed_rewrite_result *result, const reed_rewrite_options *options) {
    json_t *document = json_object();
    json_t *list = json_array();
    json_set_flag(document, "dry_run", options->dry_run);
    json_set_flag(document, "forget", options->forget);
    json_set_count(document, "searched", result->searched);
    json_object_set_new(document, "snapshots", list);
    for (size_t i = 0; i < result->count; i++) {
        const reed_rewritten_snapshot *done = result->snapshots[i];
        json_t *item = json_append_object(list);
        json_set_public_id(item, "old_snapshot_id", &done->old_snapshot);
        if (!options->dry_run || !done->is_new)
            json_set_public_id(item, "snapshot_id", &done->snapshot);
        json_set_count(item, "excluded", done->matches);
        json_set_flag(item, "new", done->is_new);
    }
    if (options->on_match)
        json_set_matches(document, options->context);
    print_json(document);
}

static void print_snapshot(const reed_rewritten_snapshot *done, bool dry_run) {
    phrase old_id = short_public_id(&done->old_snapshot);
    phrase id = short_public_id(&done->snapshot);
    phrase paths = counted(done->matches, "path");
    if (!done->is_new)
        print_summary("snapshot %s was rewritten before, as %s", old_id.s, id.s);
    else if (dry_run)
        print_summary("snapshot %s would lose %s", old_id.s, paths.s);
    else
        print_summary("snapshot %s without %s is %s", old_id.s, paths.s, id.s);
}

static void print_as_text(const reed_rewrite_result *result, const reed_rewrite_options *options) {
    for (size_t i = 0; i < result->count; i++)
        print_snapshot(result->snapshots[i], options->dry_run);
    phrase searched = counted(result->searched, "snapshot");
    if (result->count == 0 && !options->dry_run)
        print_summary("rewrote none of %s", searched.s);
    else if (options->dry_run)
        print_summary("would rewrite %zu of %s", result->count, searched.s);
    else if (options->forget)
        print_summary("rewrote %zu of %s, and forgot the originals. To free their space, run: reed prune",
                      result->count, searched.s);
    else
        print_summary("rewrote %zu of %s. The originals stay, until you repeat this with --forget",
                      result->count, searched.s);
}

static status run(invocation *call) {
    SCOPED(filter_flags) narrowing = {0};
    SCOPED(match_view) view = {.call = call};
    OWNED(reed_patterns) excludes = NULL;
    TRY(read_patterns(call, "exclude", &excludes));
    if (reed_patterns_count(excludes) == 0)
        return failure(ERR_USAGE, "say what to take out, with --exclude");
    TRY(read_filter(call, &narrowing));
    reed_rewrite_options options = {.struct_size = sizeof options,
                                    .filter = &narrowing.filter,
                                    .snapshots = strings_view(&call->words),
                                    .excludes = excludes,
                                    .context = &view,
                                    .forget = flag_count(call, "forget"),
                                    .dry_run = flag_count(call, "dry-run")};
    if (options.dry_run || flag_count(call, "verbose"))
        options.on_match = show_match;
    OWNED(reed_session) opened = NULL;
    TRY(open_session(call, &opened));
    AUTO_RESULT reed_rewrite_result *result = NULL;
    status outcome = reed_rewrite(call->op, opened, &options, &result);
    /* The snapshots that were changed before a failure have new ids all the same. */
    if (result && call->json)
        print_as_json(result, &options);
    else if (result)
        print_as_text(result, &options);
    return outcome;
}

const command rewrite_command = {
    .name = "rewrite",
    .arguments = "[SNAPSHOT...]",
    .max_words = MANY,
    .purpose = "Take files out of snapshots",
    .details = "By default out of all in your vault. Each that has a match gets a replacement with a new id "
               "and the same "
               "time, host, paths and tags. A vault's owner and the admins can rewrite any of its snapshots. "
               "For a file "
               "that nobody must get back, use reed erase.",
    .examples = "reed rewrite --exclude node_modules --dry-run\n"
                "reed rewrite --host web --exclude /var/log --forget",
    .flags = FLAGS({"exclude", 'e', "PATTERN", "Take out what matches"},
                   {"iexclude", 0, "PATTERN", "The same, in any letter case"},
                   {"exclude-file", 0, "FILE", "Read such patterns from FILE, one a line"},
                   {"iexclude-file", 0, "FILE", "The same, in any letter case"},
                   {"forget", 0, NULL, "Forget the originals"},
                   {"dry-run", 'n', NULL, "Only list what matches"}, FILTER_FLAGS),
    .run = run};
