#include "client/backup/sources/exclusions.h"

#include "base/file.h"

patterns exclusions_for(const backup_options *options, const char *named_path) {
    AUTO_FREE char *parent = path_parent(named_path);
    bool parent_is_excluded = options->excludes.n && patterns_match(&options->excludes, parent, NULL);
    patterns remaining = {0};
    vec_each (exclusion, &options->excludes) {
        bool may_match_below;
        bool is_overridden =
            parent_is_excluded && !exclusion->negated && pattern_matches(exclusion, parent, &may_match_below);
        if (!is_overridden)
            vec_add(&remaining, *exclusion);
    }
    return remaining;
}

static STATUS parse_marker(const char *text, marker *out) {
    size_t length = strcspn(text, ":");
    const char *header = text[length] ? text + length + 1 : "";
    *out = (marker){.name = {.p = (const uint8_t *)text, .n = length}, .header = span_text(header)};
    if (!entry_name_is_valid(out->name))
        return failure(ERR_USAGE,
                       "--exclude-if-present takes NAME or NAME:HEADER, where NAME is a file's name "
                       "without a slash, and not \"%s\"",
                       text);
    if (out->header.n > MARKER_MAX_HEADER)
        return failure(ERR_USAGE, "the header of --exclude-if-present has at most %d bytes",
                       MARKER_MAX_HEADER);
    return OK;
}

status markers_of(const backup_options *options, marker_list *out) {
    if (options->exclude_caches)
        TRY(parse_marker("CACHEDIR.TAG:Signature: 8a477f597d28d172789f06886806bc55", vec_push(out)));
    vec_each (text, &options->markers)
        TRY(parse_marker(*text, vec_push(out)));
    return OK;
}
