#include "client/restic/snapshot.h"

#include "base/file.h"
#include "base/idmap.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/restic/fields.h"

#include <strings.h>

void restic_snapshot_free(restic_snapshot *s) {
    free(s->host);
    free(s->user);
    strings_free(&s->paths);
    strings_free(&s->tags);
}

static char *read_name(restic_fields *in, const char *key) {
    span text = field_text(in, key);
    field_require(in, key, !memchr(text.p, 0, text.n));
    return xstrndup(text.p, text.n);
}

status restic_snapshot_decode(span text, restic_snapshot *out) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    field_require(&in, "time", field_is_set(&in, "time"));
    out->time = field_time(&in, "time", &out->zone);
    out->tree = field_id(&in, "tree");
    out->host = read_name(&in, "hostname");
    out->user = read_name(&in, "username");
    field_strings(&in, "paths", &out->paths);
    field_strings(&in, "tags", &out->tags);
    return restic_fields_finish(&in);
}

void restic_choice_free(restic_choice *choice) {
    vec_each (s, &choice->chosen)
        restic_snapshot_free(s);
    free(choice->chosen.at);
    free(choice->unreadable.at);
}

/* A path may be one of Windows, which is not absolute here. */
static bool has_path(const restic_snapshot *s, const char *path) {
    AUTO_FREE char *absolute = path_absolute(path);
    return strings_has(&s->paths, path) || strings_has(&s->paths, absolute);
}

static bool has_any_tag_list(const restic_snapshot *s, const strings *lists) {
    const summary with_tags = {.tags = s->tags};
    vec_each (list, lists)
        if (summary_has_tags(&with_tags, *list))
            return true;
    return false;
}

static bool passes(const restic_snapshot *s, const history_filter *filter) {
    if (!time_range_has(&filter->range, &(snapshot){.time = s->time, .by_reader = true}))
        return false;
    if (filter->hosts.n && !strings_has(&filter->hosts, s->host))
        return false;
    if (filter->users.n && !strings_has(&filter->users, s->user))
        return false;
    vec_each (path, &filter->paths)
        if (!has_path(s, *path))
            return false;
    return filter->tags.n == 0 || has_any_tag_list(s, &filter->tags);
}

typedef struct {
    const restic_repository *repo;
    const history_filter *filter;
    restic_files files;   /* those to read */
    idmap named;          /* the ids that were given */
    pthread_mutex_t lock; /* of `out` */
    restic_choice *out;
} choosing;

static void choosing_free(choosing *c) {
    free(c->files.at);
    idmap_free(&c->named);
}

static STATUS read_snapshot(const restic_repository *repo, restic_snapshot *s) {
    SCOPED(buf) text = {0};
    status result = restic_read_document(repo, RESTIC_SNAPSHOTS, &s->id, RESTIC_MAX_SNAPSHOT_FILE, &text);
    if (result == OK)
        result = restic_snapshot_decode(buf_span(&text), s);
    return about_restic_file(repo, RESTIC_SNAPSHOTS, &s->id, result);
}

static status consider(void *context, size_t number) {
    choosing *c = context;
    SCOPED(restic_snapshot) s = {.id = c->files.at[number].id};
    status result = read_snapshot(c->repo, &s);
    if (result != OK && result != ERR_NEWER && !is_missing_or_damaged(result))
        return result;
    LOCK(&c->lock);
    if (result != OK) {
        unreadable_snapshot *lost = vec_push(&c->out->unreadable);
        lost->id = s.id;
        status_save(&lost->why, result);
    } else if (passes(&s, c->filter)) {
        vec_add(&c->out->chosen, s);
        s = (restic_snapshot){0};
    } else if (idmap_get(&c->named, &s.id)) {
        return failure(ERR_NOT_FOUND, "restic's snapshot %s does not pass the filters", short_id(&s.id).s);
    }
    return check_cancelled();
}

static STATUS resolve_name(choosing *c, const char *name) {
    const restic_file *found = NULL;
    vec_each (file, &c->files) {
        if (!*name || strncasecmp(hex_id(&file->id).s, name, strlen(name)) != 0)
            continue;
        if (found)
            return failure(ERR_USAGE, "the ids of several of restic's snapshots start with %s", name);
        found = file;
    }
    if (!found)
        return failure(ERR_NOT_FOUND, "the restic repository has no snapshot \"%s\"", name);
    idmap_put(&c->named, &found->id, c);
    return OK;
}

static void keep_named_files(choosing *c) {
    size_t kept = 0;
    vec_each (file, &c->files)
        if (idmap_get(&c->named, &file->id))
            c->files.at[kept++] = *file;
    c->files.n = kept;
}

static void keep_named_and_latest(const choosing *c) {
    restic_choice *choice = c->out;
    size_t kept = 0;
    for (size_t i = 0; i < choice->chosen.n; i++) {
        restic_snapshot *s = &choice->chosen.at[i];
        if (i + 1 == choice->chosen.n || idmap_get(&c->named, &s->id))
            choice->chosen.at[kept++] = *s;
        else
            restic_snapshot_free(s);
    }
    choice->chosen.n = kept;
}

static int compare_by_time(const void *first, const void *second) {
    const restic_snapshot *a = first, *b = second;
    int order = timestamp_compare(a->time, b->time);
    return order ? order : digest_compare(&a->id, &b->id);
}

status restic_choose_snapshots(const restic_repository *repo, const strings *names,
                               const history_filter *filter, restic_choice *out) {
    SCOPED(choosing) c = {.repo = repo, .filter = filter, .out = out};
    TRY(restic_list(repo, RESTIC_SNAPSHOTS, &c.files));
    bool wants_latest = false;
    vec_each (name, names) {
        if (is_latest_name(*name))
            wants_latest = true;
        else
            TRY(resolve_name(&c, *name));
    }
    if (names->n && !wants_latest)
        keep_named_files(&c);
    TRY(run_in_parallel(c.files.n, store_parallel_calls(repo->files), consider, &c));
    vec_sort(&out->chosen, compare_by_time);
    vec_sort(&out->unreadable, digest_compare);
    if (wants_latest)
        keep_named_and_latest(&c);
    if (out->chosen.n || out->unreadable.n)
        return OK;
    if (c.files.n)
        return failure(ERR_NOT_FOUND, "none of restic's snapshots passes the filters");
    return wants_latest ? failure(ERR_NOT_FOUND, "the restic repository has no snapshots") : OK;
}
