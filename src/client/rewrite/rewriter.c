#include "client/rewrite/rewriter.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/backup/writer/writer.h"
#include "crypto/sha256.h"

#include <stdio.h>

rewriter rewriter_new(vault *v, match_finder *finder, original_fate fate) {
    tree_filter filter = {.v = v,
                          .excludes = finder->wanted,
                          .ways = &finder->ways,
                          .notes_bundles = fate == ORIGINAL_FORGOTTEN};
    return (rewriter){.filter = filter, .cache = cache_open_temporary(v), .fate = fate};
}

void rewriter_free(rewriter *r) {
    tree_filter_free(&r->filter);
    cache_release(&r->cache);
}

digest rewrite_key(const history_item *original, const patterns *excludes) {
    SCOPED(buf) encoded = {0};
    vec_each (p, excludes) {
        buf_text(&encoded, p->text);
        buf_var(&encoded, p->negated);
        buf_var(&encoded, p->ignore_case);
    }
    return SHA256_OF(SPAN_OF(original->root.id), buf_span(&encoded));
}

static STATUS write_stand_in(rewriter *r, const history_item *item, digest *id) {
    vault *v = item->v;
    const summary *contents = &item->summary;
    summary_rewrite rewrite = {0};
    snprintf(rewrite.by, sizeof rewrite.by, "%s", v->s->self->name);
    /* The key would let a reader confirm a guess of what was erased. */
    if (r->fate != ORIGINAL_ERASED)
        rewrite.key = rewrite_key(item, r->filter.excludes);
    OWNED(snapshot_source) from = filtered_tree_source_new(&r->filter, contents);
    writer_options options = {.host = contents->host,
                              .tags = &contents->tags,
                              .time = item->root.time,
                              .rewrite = &rewrite,
                              .kept_cache = &r->cache,
                              .replaces = &item->root,
                              .fate = r->fate};
    backup_report report = {0};
    TRY(snapshot_write_from(from, v->s, v, &options, &report));
    *id = report.snapshot;
    return OK;
}

status rewriter_write(rewriter *r, const searched_snapshot *original, digest *id) {
    *id = (digest){0};
    TRY(check_cancelled());
    status result = original->is_damaged ? failure(ERR_DAMAGED, "not all of it can be searched")
                                         : write_stand_in(r, original->item, id);
    if (result == ERR_DAMAGED)
        result = history_explain_damage(original->item);
    if (result != ERR_DAMAGED)
        return result;
    warning("snapshot %s stays as it is: %s", short_id(&original->item->root.id).s, status_message());
    return OK;
}

status rewriter_note_bundles(rewriter *r, const searched_snapshot *original) {
    return tree_filter_note_bundles(&r->filter, &original->item->summary);
}
