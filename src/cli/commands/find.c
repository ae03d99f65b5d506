#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"

typedef struct {
    size_t damaged;
    const invocation *call;
    const patterns *wanted;
    const history_item *item;
} finder;

static status show(void *context, walk_step *step) {
    const finder *f = context;
    bool below, matches = step->depth && patterns_match(f->wanted, step->path, &below);
    step->descend &= !step->depth || matches || below;
    if (matches && f->call->json) {
        json_t *fields = entry_json(step->path, step->e);
        json_set_id(fields, "snapshot_id", &f->item->root.id);
        json_set_text(fields, "vault", vault_head(f->item->v)->name);
        print_json_element(fields);
    } else if (matches) {
        AUTO_FREE char *prefix = xprintf("%s  %s  ", short_id(&f->item->root.id).s,
                                         format_local_time(f->item->root.time.seconds).s);
        print_entry(prefix, step->path, step->e, flag_count(f->call, "long"));
    }
    return OK;
}

static STATUS search(finder *f, const history_item *item) {
    SCOPED(source) src = {item->v, PREFETCH_DIRECTORIES};
    SCOPED(node) root = {0};
    f->item = item;
    node_set(&root, &item->about.root, NULL);
    return item->opened ? tree_walk(&src, &root, "", &(tree_visitor){show, NULL, count_damage, f}) : OK;
}

static status run(invocation *call) {
    SCOPED(patterns) wanted = {0};
    SCOPED(strings) named = {0};
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    finder f = {0, call, &wanted};
    vec_each (word, &call->words)
        TRY(patterns_add(&wanted, *word, flag_count(call, "ignore-case")));
    flag_values(call, "snapshot", &named);
    TRY(login_open(call, &l));
    TRY(load_history(call, &l.s, named_vault(call), may_read, &h));
    AUTO_FREE history_choice chosen = {0};
    TRY(choose_snapshots(&h, &named, &chosen));
    for (size_t i = 0; !named.n && i < h.items.n; i++)
        vec_add(&chosen, &h.items.at[i]);
    if (!chosen.n && h.filtered_out.n)
        warning("no snapshot passes the filters, so none was searched");
    TRY(history_open_all(&h));
    if (call->json)
        print_json_array();
    vec_each (item, &chosen)
        TRY(search(&f, *item));
    TRY(require_sound_history(&h));
    return require_no_damage(f.damaged);
}

const command find_command = {"find",
                              "PATTERN...",
                              1,
                              MANY,
                              "Find files by name in all snapshots",
                              "Patterns are those of backup --exclude. It searches every vault that you can "
                              "read unless --vault names one.",
                              "reed find '*.tex'\nreed find -l --snapshot latest '/etc/**/*.conf'",
                              FLAGS({"long", 'l', NULL, "Also show mode, owner, size and time"},
                                    {"ignore-case", 0, NULL, "Match in any letter case"},
                                    {"snapshot", 's', "SNAPSHOT", "Only in this snapshot"}, FILTER_FLAGS),
                              run};
