#include "client/read/history.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/read/latest.h"
#include "client/read/source.h"

#include <strings.h>

void history_free(history *h) {
    vec_each (item, &h->items)
        summary_free(&item->summary);
    free(h->items.at);
    free(h->filtered_out.at);
    vaults_free(&h->vaults);
    *h = (history){0};
}

void history_filter_free(history_filter *f) {
    strings_free(&f->hosts);
    strings_free(&f->users);
    strings_free(&f->paths);
    strings_free(&f->tags);
}

static label label_for(const session *s, const char *purpose, span text) {
    secret_key full;
    label l;
    derive_key(&full, SPAN_OF(s->keys.chunker_secret), purpose, text);
    memcpy(&l, &full, sizeof l);
    return l;
}

label host_label(const session *s, const char *host) {
    return label_for(s, "reed host label", span_text(host));
}

label paths_label(const session *s, const strings *sorted_paths) {
    SCOPED(buf) text = {0};
    buf_strings(&text, sorted_paths);
    return label_for(s, "reed paths label", buf_span(&text));
}

static STATUS verify_root(vault *v, span bytes, snapshot *s, bool *refreshed) {
    TRY(snapshot_decode(bytes, s));
    if ((s->epoch > v->records.n || s->roster_number > v->s->roster->number) && !*refreshed) {
        *refreshed = true;
        TRY(vault_refresh(v));
    }
    if (!s->epoch || s->epoch > v->records.n)
        return failure(ERR_DAMAGED, "snapshot %s names a key record that vault %s does not have",
                       short_id(&s->id).s, vault_head(v)->name);
    const record *epoch = &v->records.at[s->epoch - 1];
    /* The server's word is not needed for the owner, and must not reorder their snapshots. */
    s->by_reader |= s->signer == epoch->owner_entry;
    return snapshot_verify(s, epoch, v->s->roster);
}

static int compare_times(const void *a, const void *b) {
    const snapshot *x = &((const history_item *)a)->root, *y = &((const history_item *)b)->root;
    int order = timestamp_compare(snapshot_moment(x), snapshot_moment(y));
    order = order ? order : timestamp_compare(x->received, y->received);
    return order ? order : digest_compare(&x->id, &y->id);
}

status history_add(history *h, vault *v) {
    SCOPED(buf) reply = {0};
    SCOPED(idmap) seen = {0};
    uint64_t cursor = 0;
    do {
        SCOPED(buf) fields = vault_request(v);
        buf_var(&fields, cursor);
        TRY(service_ask(v->s->storage, OP_LIST_SNAPSHOTS, &fields, &reply));
        reader in = reader_of(buf_span(&reply));
        uint64_t next = rd_var(&in, INT64_MAX);
        cursor = next > cursor ? next : 0;
        for (bool refreshed = false; in.n;) {
            history_item item = {v};
            status result = verify_root(v, rd_blob(&in, SNAPSHOT_MAX_BYTES), &item.root, &refreshed);
            if (result == ERR_DAMAGED) {
                warning("%s", status_message());
                h->damaged++;
                continue;
            }
            TRY(result);
            /* Retention must not count one snapshot twice. */
            if (!idmap_get(&seen, &item.root.id))
                vec_add(&h->items, item);
            idmap_put(&seen, &item.root.id, v);
        }
    } while (cursor);
    vec_sort(&h->items, compare_times);
    return OK;
}

status history_load(session *s, const char *vault_name, vault_right *right, history *out) {
    if (vault_name)
        TRY(vault_open(s, vault_name, vec_push(&out->vaults)));
    else
        TRY(vaults_open(s, false, &out->vaults, &out->damaged));
    if (!vault_name && s->self->kind != MEMBER_USER)
        return failure(ERR_DENIED, "access denied: %s is a write-only host, and can read nothing",
                       s->self->name);
    vec_each (v, &out->vaults) {
        if (right(vault_head(v), s->self))
            TRY(history_add(out, v));
        else if (vault_name)
            return failure(ERR_DENIED,
                           "access denied: %s may not do that in vault %s. Its owner or an admin can "
                           "change that",
                           s->self->name, vault_name);
    }
    return OK;
}

status history_require_undamaged(const history *h) {
    if (h->damaged)
        return failure(ERR_DAMAGED, "some vaults or snapshots are damaged or forged. See: reed check");
    return OK;
}

bool history_item_is_readable(const history_item *item) {
    return may_read(vault_head(item->v), item->v->s->self);
}

static STATUS read_summary(source *src, history_item *item) {
    SCOPED(object) stored = {0};
    TRY(source_get(src, &item->root.summary, NULL, &stored));
    return summary_decode(&stored, &item->summary);
}

static STATUS open_with(source *src, history_item *item) {
    if (item->opened)
        return OK;
    status result = read_summary(src, item);
    item->opened = result == OK;
    if (result == ERR_DAMAGED || result == ERR_NEWER)
        return failure(result, "snapshot %s cannot be opened: %s", short_id(&item->root.id).s,
                       status_message());
    return result;
}

status history_open(history_item *item) {
    SCOPED(source) src = {item->v};
    return open_with(&src, item);
}

static STATUS open_those_of(history *h, vault *v) {
    SCOPED(source) src = {v};
    for (size_t i = h->items.n; i--;)
        if (h->items.at[i].v == v && !h->items.at[i].opened)
            source_expect(&src, &h->items.at[i].root.summary, 1);
    vec_each (item, &h->items) {
        status result = item->v == v ? open_with(&src, item) : OK;
        if (result != ERR_DAMAGED) {
            TRY(result);
            continue;
        }
        warning("%s", status_message());
        h->damaged++;
    }
    return OK;
}

status history_open_all(history *h) {
    vec_each (v, &h->vaults)
        if (may_read(vault_head(v), v->s->self))
            TRY(open_those_of(h, v));
    return OK;
}

bool summary_has_tags(const summary *s, const char *list) {
    bool names_no_tag = list[strspn(list, ",")] == '\0';
    if (names_no_tag)
        return s->tags.n == 0;
    AUTO_FREE char *copy = xstrdup(list);
    char *rest = NULL;
    for (char *tag = strtok_r(copy, ",", &rest); tag; tag = strtok_r(NULL, ",", &rest))
        if (!strings_has(&s->tags, text_trim(tag)))
            return false;
    return true;
}

bool time_range_has(const time_range *range, const snapshot *s) {
    int64_t moment = snapshot_moment(s).seconds;
    return (!range->has_start || moment >= range->start) && (!range->has_end || moment < range->end);
}

status history_filter_check(const history_filter *f, const session *s) {
    vec_each (name, &f->users) {
        bool known = false;
        vec_each (m, &s->roster->members)
            known |= !member_is_service(m) && strcmp(m->name, *name) == 0;
        if (!known)
            return failure(ERR_NOT_FOUND, "there is no user \"%s\", and there never was. See: reed user list",
                           *name);
    }
    return OK;
}

static bool has_any_host(const history_item *item, const strings *hosts) {
    vec_each (host, hosts) {
        label wanted = host_label(item->v->s, *host);
        if (span_equal(SPAN_OF(wanted), SPAN_OF(item->root.host)))
            return true;
    }
    return false;
}

/* Without the summary there is only the label, which tells whether the whole set of paths is the same. */
static bool has_all_paths(const history_item *item, const strings *sorted_paths) {
    if (!item->opened) {
        label wanted = paths_label(item->v->s, sorted_paths);
        return span_equal(SPAN_OF(wanted), SPAN_OF(item->root.paths));
    }
    vec_each (path, sorted_paths)
        if (!strings_has(&item->summary.paths, *path))
            return false;
    return true;
}

static bool has_any_tag_list(const history_item *item, const strings *lists) {
    if (!item->opened)
        return false;
    vec_each (list, lists)
        if (summary_has_tags(&item->summary, *list))
            return true;
    return false;
}

static bool passes(const history_item *item, const history_filter *filter, const strings *sorted_paths) {
    if (!time_range_has(&filter->range, &item->root))
        return false;
    if (filter->users.n && !strings_has(&filter->users, roster_name(item->v->s->roster, item->root.signer)))
        return false;
    if (filter->hosts.n && !has_any_host(item, &filter->hosts))
        return false;
    if (sorted_paths->n && !has_all_paths(item, sorted_paths))
        return false;
    return filter->tags.n == 0 || has_any_tag_list(item, &filter->tags);
}

status history_narrow(history *h, const history_filter *f) {
    SCOPED(strings) paths = {0};
    vec_each (path, &f->paths)
        vec_add(&paths, path_absolute(*path));
    strings_sort_unique(&paths);
    if (f->paths.n || f->tags.n)
        TRY(history_open_all(h));
    if (!f->users.n)
        mark_disputed_hosts(h, &f->hosts);
    h->narrowed_by_host = f->hosts.n > 0;
    size_t kept = 0, sealed = 0;
    vec_each (item, &h->items) {
        sealed += !item->opened;
        if (passes(item, f, &paths)) {
            h->items.at[kept++] = *item;
        } else {
            vec_add(&h->filtered_out, item->root.id);
            summary_free(&item->summary);
        }
    }
    h->items.n = kept;
    if (f->tags.n && sealed)
        warning("--tag passes over %zu snapshots whose tags you cannot read", sealed);
    return OK;
}

static STATUS check_prefix(const char *name) {
    size_t length = strlen(name);
    if (!length || length > 2 * sizeof(digest) || strspn(name, "0123456789abcdefABCDEF") != length)
        return failure(ERR_USAGE, "\"%s\" is not a snapshot: give an id, the start of one, or \"latest\"",
                       name);
    return OK;
}

static bool id_starts_with(const digest *id, const char *prefix) {
    return strncasecmp(hex_id(id).s, prefix, strlen(prefix)) == 0;
}

static STATUS no_such_snapshot(const history *h, const char *prefix) {
    vec_each (id, &h->filtered_out)
        if (id_starts_with(id, prefix))
            return failure(
                ERR_NOT_FOUND,
                "snapshot %s exists, but does not pass the filters (--host, --user, --path, --tag, "
                "--before, --after). An id needs none of them",
                short_id(id).s);
    return failure(h->damaged ? ERR_DAMAGED : ERR_NOT_FOUND,
                   "there is no snapshot %s that you can use. See: reed snapshots", prefix);
}

status history_find(const history *h, const char *name, history_item **out) {
    *out = NULL;
    if (is_latest_name(name)) {
        int64_t now = clock_unix();
        TRY(latest_snapshot(h, NULL, now, out));
        warn_about_latest(h, *out, now);
        return OK;
    }
    TRY(check_prefix(name));
    vec_each (item, &h->items) {
        if (!id_starts_with(&item->root.id, name))
            continue;
        if (*out)
            return failure(ERR_FAILED,
                           "%s is ambiguous: snapshots %.16s and %.16s both start so. Give more digits", name,
                           hex_id(&(*out)->root.id).s, hex_id(&item->root.id).s);
        *out = item;
    }
    return *out ? OK : no_such_snapshot(h, name);
}

status history_mark(const history *h, const char *name, bool *marked) {
    if (is_latest_name(name)) {
        history_item *latest;
        TRY(history_find(h, name, &latest));
        marked[latest - h->items.at] = true;
        return OK;
    }
    TRY(check_prefix(name));
    bool any = false;
    for (size_t i = 0; i < h->items.n; i++)
        if (id_starts_with(&h->items.at[i].root.id, name))
            any = marked[i] = true;
    return any ? OK : no_such_snapshot(h, name);
}
