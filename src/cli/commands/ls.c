#include "cli/commands.h"
#include "cli/selection.h"

typedef struct {
    size_t damaged;
    bool json, at_length, recursive;
} lister;

static status show(void *context, walk_step *step) {
    const lister *l = context;
    step->descend &= l->recursive || step->depth == 0;
    if (!step->e->name.n)
        return OK;
    if (l->json)
        print_json_element(entry_json(step->path, step->e));
    else
        print_entry("", step->path, step->e, l->at_length);
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(selection) sel = {0};
    const char *inside = call->words.n > 1 ? call->words.at[1] : NULL;
    lister listing_options = {0, call->json, flag_count(call, "long"),
                              !inside || flag_count(call, "recursive")};
    TRY(login_open(call, &l));
    TRY(select_snapshot(call, &l.s, call->words.at[0], inside, &sel));
    SCOPED(source) src = {sel.item->v, listing_options.recursive ? PREFETCH_DIRECTORIES : PREFETCH_NONE};
    if (call->json)
        print_json_array();
    TRY(tree_walk(&src, &sel.start, sel.path, &(tree_visitor){show, NULL, count_damage, &listing_options}));
    return require_no_damage(listing_options.damaged);
}

const command ls_command = {"ls",
                            "SNAPSHOT [PATH]",
                            1,
                            2,
                            "List the files of a snapshot",
                            "Without PATH it lists everything, and with one only that directory's entries.",
                            "reed ls latest\nreed ls -l latest /home/ann --recursive",
                            FLAGS({"long", 'l', NULL, "Also show mode, owner, size and time"},
                                  {"recursive", 0, NULL, "List all that is below PATH"}, FILTER_FLAGS),
                            run};
