/* The summary of snapshot.h. */
#include "format/snapshot.h"

void summary_free(summary *s) {
    strings_free(&s->paths);
    strings_free(&s->tags);
    strings_free(&s->missing);
    buf_free(&s->storage);
}

status summary_add_tags(strings *tags, const strings *more) {
    vec_each (tag, more) {
        if (!strings_has(tags, *tag))
            strings_add(tags, *tag);
        if (strlen(*tag) > SNAPSHOT_MAX_TEXT || tags->n > SNAPSHOT_MAX_TAGS)
            return failure(ERR_USAGE, "a snapshot has at most %d tags of %d bytes", SNAPSHOT_MAX_TAGS,
                           SNAPSHOT_MAX_TEXT);
    }
    return OK;
}

static void write_fields_of_version_2(const summary *s, buf *out) {
    buf_text(out, s->job);
    buf_text(out, s->origin.maker);
    if (*s->origin.maker) {
        buf_value(out, s->origin.repository);
        buf_value(out, s->origin.snapshot);
        buf_var(out, s->origin.is_restic);
        buf_var(out, s->origin.lost);
    }
    buf_text(out, s->rewrite.by);
    if (*s->rewrite.by)
        buf_value(out, s->rewrite.key);
    buf_var(out, s->unrecorded);
    buf_var(out, s->problems);
    buf_strings(out, &s->missing);
}

static void read_fields_of_version_2(reader *in, summary *s) {
    rd_text(in, s->job, sizeof s->job);
    rd_text(in, s->origin.maker, sizeof s->origin.maker);
    if (*s->origin.maker) {
        rd_value(in, s->origin.repository);
        rd_value(in, s->origin.snapshot);
        s->origin.is_restic = rd_bool(in);
        s->origin.lost = rd_var(in, INT64_MAX);
    }
    rd_text(in, s->rewrite.by, sizeof s->rewrite.by);
    if (*s->rewrite.by)
        rd_value(in, s->rewrite.key);
    s->unrecorded = (uint32_t)rd_var(in, ALL_UNRECORDED);
    s->problems = rd_var(in, INT64_MAX);
    rd_strings(in, &s->missing, SUMMARY_MAX_MISSING, SUMMARY_MAX_MISSING_BYTES);
    size_t bytes = 0;
    vec_each (path, &s->missing)
        bytes += strlen(*path);
    rd_require(in, bytes <= SUMMARY_MAX_MISSING_BYTES);
}

void summary_encode(const summary *s, object *out) {
    object_reset(out, OBJECT_SNAPSHOT);
    out->version = s->version;
    buf *b = &out->content;
    buf_text(b, s->host);
    buf_strings(b, &s->paths);
    buf_strings(b, &s->tags);
    buf_var(b, s->files);
    buf_var(b, s->directories);
    buf_var(b, s->bytes);
    buf_var(b, s->uploaded);
    if (s->version >= FORMAT_2)
        write_fields_of_version_2(s, b);
    entry_write(&s->root, s->version, b);
    if (s->root.has_object)
        vec_add(&out->objects, s->root.object);
}

status summary_decode(const object *o, summary *s) {
    s->version = o->version;
    buf_set(&s->storage, buf_span(&o->content));
    reader in = reader_of(buf_span(&s->storage));
    rd_text(&in, s->host, sizeof s->host);
    rd_strings(&in, &s->paths, SNAPSHOT_MAX_PATHS, OBJECT_MAX_CONTENT);
    rd_strings(&in, &s->tags, SNAPSHOT_MAX_TAGS, SNAPSHOT_MAX_TEXT);
    s->files = rd_var(&in, INT64_MAX);
    s->directories = rd_var(&in, INT64_MAX);
    s->bytes = rd_var(&in, UINT64_MAX);
    s->uploaded = rd_var(&in, INT64_MAX);
    if (o->version >= FORMAT_2)
        read_fields_of_version_2(&in, s);
    else
        s->unrecorded = ALL_UNRECORDED;
    entry_read(&in, o->version, &s->root);
    rd_require(&in, o->kind == OBJECT_SNAPSHOT);
    rd_require(&in, s->root.type == ENTRY_DIRECTORY && s->root.name.n == 0 && s->root.nested.n == 0);
    rd_require(&in, o->objects.n == (s->root.has_object ? 1 : 0));
    if (!in.bad && s->root.has_object)
        s->root.object = o->objects.at[0];
    return rd_finish(&in, "a snapshot's summary");
}
