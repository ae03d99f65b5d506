#include "cli/filter.h"

#include "base/file.h"
#include "base/text.h"

void filter_flags_free(filter_flags *flags) {
    strings_free(&flags->hosts);
    strings_free(&flags->users);
    strings_free(&flags->paths);
    strings_free(&flags->tags);
}

/* Each of several limits applies, so the narrowest wins. */
static STATUS read_time_limits(const invocation *call, reed_filter *filter) {
    vec_each (given, &call->flags) {
        int64_t limit;
        if (strcmp(given->name, "after") == 0) {
            TRY(about_flag("after", parse_time_limit(given->value, &limit)));
            filter->after = filter->has_after ? GREATER(filter->after, limit) : limit;
            filter->has_after = true;
        } else if (strcmp(given->name, "before") == 0) {
            TRY(about_flag("before", parse_time_limit(given->value, &limit)));
            filter->before = filter->has_before ? LESSER(filter->before, limit) : limit;
            filter->has_before = true;
        }
    }
    if (filter->has_after && filter->has_before && filter->after >= filter->before)
        return failure(ERR_USAGE, "no time is both --after %s and --before %s",
                       format_local_time(filter->after).s, format_local_time(filter->before).s);
    return OK;
}

status read_filter(const invocation *call, filter_flags *out) {
    flag_values(call, "host", &out->hosts);
    flag_values(call, "user", &out->users);
    flag_values(call, "path", &out->paths);
    flag_values(call, "tag", &out->tags);
    out->filter = (reed_filter){.struct_size = sizeof out->filter,
                                .vault = named_vault(call),
                                .deleted = flag_count(call, "deleted") || flag_count(call, "from-deleted"),
                                .hosts = strings_view(&out->hosts),
                                .users = strings_view(&out->users),
                                .paths = strings_view(&out->paths),
                                .tags = strings_view(&out->tags)};
    return read_time_limits(call, &out->filter);
}

status open_snapshot(const invocation *call, reed_session *opened, const char *word, const char *inside,
                     reed_snapshot **out, char **path) {
    size_t name_length = strcspn(word, ":");
    AUTO_FREE char *name = xstrndup(word, name_length);
    const char *after_colon = word[name_length] == ':' ? word + name_length + 1 : "";
    AUTO_FREE char *joined = xprintf("/%s/%s", after_colon, inside ? inside : "");
    *path = path_rooted(joined);

    SCOPED(filter_flags) flags = {0};
    TRY(read_filter(call, &flags));
    return reed_snapshot_open(call->op, opened, name, &flags.filter, out);
}
