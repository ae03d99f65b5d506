#include "cli/match_view.h"

#include "cli/entry_view.h"

void match_view_free(match_view *view) {
    json_decref(view->list);
}

static void add_to_list(match_view *view, const reed_removal *match) {
    if (!view->list)
        view->list = json_array();
    json_t *item = json_append_object(view->list);
    json_set_text(item, "vault", match->vault);
    json_set_text(item, "path", match->path);
    json_set_text(item, "type", entry_type_name(match->type));
    json_set_count(item, "size", match->size);
    json_set_flag(item, "hard_link", match->has_other_names);
    json_set_count(item, "snapshots", match->snapshots);
}

reed_status show_match(void *context, const reed_removal *match) {
    match_view *view = context;
    if (view->call->json) {
        add_to_list(view, match);
        return OK;
    }
    SCOPED(buf) about = {0};
    if (match->type == REED_ENTRY_FILE)
        buf_printf(&about, "%s, ", format_size(match->size).s);
    else if (match->type == REED_ENTRY_DIRECTORY)
        buf_printf(&about, "with all that is in it, ");
    buf_printf(&about, "in %s", counted(match->snapshots, "snapshot").s);
    if (view->names_vault)
        buf_printf(&about, " of vault %s", match->vault);
    if (match->has_other_names)
        buf_printf(&about, "; a hard link, whose other names stay unless they match too");
    print_line("%s (%s)", match->path, buf_string(&about));
    return OK;
}

void json_set_matches(json_t *document, match_view *view) {
    json_object_set_new(document, "matches", view->list ? TAKE(view->list) : json_array());
}
