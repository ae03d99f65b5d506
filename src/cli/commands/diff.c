#include "cli/commands.h"
#include "cli/selection.h"

typedef struct {
    bool json, metadata;
    uint64_t counts[CHANGE_METADATA + 1];
} differ;

static status show(void *context, change_kind kind, const char *path, const entry *before,
                   const entry *after) {
    static const char *const words[] = {"added", "removed", "modified", "type", "metadata"};
    static const char marks[] = "+-MTU";
    differ *d = context;
    const entry *e = after ? after : before;
    if (kind == CHANGE_METADATA && !d->metadata)
        return OK;
    d->counts[kind]++;
    if (!d->json) {
        print_line("%c  %s%s", marks[kind], path, e->type == ENTRY_DIRECTORY && path[1] ? "/" : "");
        return OK;
    }
    json_t *fields = entry_json(path, e);
    json_set_text(fields, "change", words[kind]);
    print_json_element(fields);
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(selection) a = {0};
    SCOPED(selection) b = {0};
    differ d = {call->json, flag_count(call, "metadata")};
    TRY(login_open(call, &l));
    TRY(select_snapshot(call, &l.s, call->words.at[0], NULL, &a));
    TRY(select_snapshot(call, &l.s, call->words.at[1], NULL, &b));
    if (call->json)
        print_json_array();
    TRY(tree_diff((vault *const[]){a.item->v, b.item->v}, (const node[]){a.start, b.start},
                  strcmp(a.path, b.path) == 0 ? a.path : "", &(diff_visitor){show, &d}));
    if (!call->json)
        print_summary("%" PRIu64 " added, %" PRIu64 " removed, %" PRIu64 " changed", d.counts[CHANGE_ADDED],
                      d.counts[CHANGE_REMOVED],
                      d.counts[CHANGE_CONTENT] + d.counts[CHANGE_TYPE] + d.counts[CHANGE_METADATA]);
    return OK;
}

const command diff_command = {
    "diff",
    "SNAPSHOT[:PATH] SNAPSHOT[:PATH]",
    2,
    2,
    "Show what differs between two snapshots",
    "+ is added, - removed, M has other contents, T is of another type, and U has only other attributes.",
    "reed diff 3f2a91c0 latest\nreed diff --metadata 3f2a91c0:/etc latest:/etc",
    FLAGS({"metadata", 0, NULL, "Also show changes of mode, owner, time and extended attributes"},
          FILTER_FLAGS),
    run};
