#include "client/read/history.h"

#include "base/file.h"
#include "base/idmap.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/read/kept.h"
#include "client/read/latest.h"
#include "client/read/object_reader.h"
#include "client/requests.h"
#include "crypto/sha256.h"

static void item_free(history_item *item) {
    summary_free(&item->summary);
    free(item->holds.at);
}

void history_free(history *h) {
    vec_each (item, &h->items)
        item_free(item);
    free(h->items.at);
    free(h->filtered_out.at);
    vaults_free(&h->vaults);
    *h = (history){0};
}

void history_filter_free(history_filter *filter) {
    strings_free(&filter->hosts);
    strings_free(&filter->users);
    strings_free(&filter->paths);
    strings_free(&filter->tags);
}

static label label_for(const session *s, const char *purpose, span text) {
    secret_key hash;
    derive_key(&hash, SPAN_OF(s->keys.chunker_secret), purpose, text);
    label truncated;
    memcpy(&truncated, &hash, sizeof truncated);
    return truncated;
}

label host_label(const session *s, const char *host) {
    return label_for(s, "reed host label", span_text(host));
}

label paths_label(const session *s, const strings *sorted_paths) {
    SCOPED(buf) text = {0};
    buf_strings(&text, sorted_paths);
    return label_for(s, "reed paths label", buf_span(&text));
}

label job_label(const session *s, const char *job) {
    return label_for(s, "reed job label", span_text(job));
}

/* Loading. */

/* A snapshot may rest on a record or a roster that came after the vault was opened. The vault is then
 * refreshed, but only once for each page, so that forgeries cannot cause a request each. */
static STATUS verify_root(vault *v, span bytes, snapshot *root, bool *refreshed) {
    TRY(snapshot_decode(bytes, root));
    bool is_ahead_of_us = root->epoch > v->records.n || root->roster_number > v->s->roster->number;
    if (is_ahead_of_us && !*refreshed) {
        *refreshed = true;
        TRY(vault_refresh(v));
    }
    if (root->epoch == 0 || root->epoch > v->records.n)
        return failure(ERR_DAMAGED, "snapshot %s names a key record that vault %s does not have",
                       short_id(&root->id).s, vault_head(v)->name);
    const record *key_record = &v->records.at[root->epoch - 1];
    /* The owner can always read. If that rested on the server's word, it could reorder their snapshots. */
    if (root->signer == key_record->owner_slot)
        root->by_reader = true;
    return snapshot_verify(root, key_record, v->s->roster);
}

/* Damage costs a warning and is counted. Any other failure is passed on. */
static STATUS count_if_damaged(history *h, status result) {
    if (result != ERR_DAMAGED)
        return result;
    warning("%s", status_message());
    h->damaged++;
    return OK;
}

static STATUS add_page(history *h, vault *v, blob_list page, idmap *seen) {
    bool refreshed = false;
    span bytes;
    while (blob_list_next(&page, &bytes)) {
        history_item item = {.v = v};
        status result = verify_root(v, bytes, &item.root, &refreshed);
        TRY(count_if_damaged(h, result));
        /* Retention must not count one snapshot twice. */
        if (result != OK || idmap_get(seen, &item.root.id))
            continue;
        idmap_put(seen, &item.root.id, v);
        vec_add(&h->items, item);
    }
    return OK;
}

static int compare_oldest_first(const void *a, const void *b) {
    const snapshot *x = &((const history_item *)a)->root;
    const snapshot *y = &((const history_item *)b)->root;
    int order = timestamp_compare(snapshot_moment(x), snapshot_moment(y));
    if (order == 0)
        order = timestamp_compare(snapshot_first_arrival(x).received, snapshot_first_arrival(y).received);
    /* So a snapshot comes after the one that it was rewritten from. */
    if (order == 0)
        order = timestamp_compare(x->received, y->received);
    if (order == 0)
        order = digest_compare(&x->id, &y->id);
    return order;
}

static STATUS add_live(history *h, vault *v, idmap *seen) {
    SCOPED(list_snapshots_reply) reply = {0};
    list_snapshots_request request = {.vault = v->id};
    for (;;) {
        TRY(ask_list_snapshots(v->s->storage, &request, &reply));
        TRY(add_page(h, v, reply.snapshots, seen));
        /* The last page has the cursor 0. Any other that does not advance would list the same for ever. */
        if (reply.cursor <= request.cursor)
            return OK;
        request.cursor = reply.cursor;
    }
}

static bool has_deleted(history_scope scope) {
    return scope == DELETED_SNAPSHOTS || scope == ALL_SNAPSHOTS || scope == ALL_AND_ERASED;
}

/* The items from `first` on are the vault's. One that is deleted between the two listings is in both. */
static STATUS add_kept(history *h, vault *v, size_t first, idmap *seen) {
    SCOPED(kept_listing) kept = {0};
    list_kept_request wanted = {.with_deleted = has_deleted(h->scope),
                                .with_erased = h->scope == ALL_AND_ERASED};
    TRY(kept_listing_fetch(v, wanted, &kept));
    TRY(add_page(h, v, (blob_list){.encoded = buf_span(&kept.roots), .count = kept.root_count}, seen));
    size_t end = first;
    for (size_t i = first; i < h->items.n; i++) {
        history_item *item = &h->items.at[i];
        kept_snapshot *note = kept_listing_find(&kept, &item->root.id);
        if (h->scope == DELETED_SNAPSHOTS && !(note && can_be_undeleted(&note->deletion)))
            continue;
        if (note) {
            item->deletion = note->deletion;
            item->holds = note->holds;
            note->holds = (snapshot_holds){0};
        }
        h->items.at[end++] = *item;
    }
    h->items.n = end;
    return OK;
}

status history_add(history *h, vault *v) {
    SCOPED(idmap) seen = {0};
    size_t first = h->items.n;
    if (h->scope != DELETED_SNAPSHOTS)
        TRY(add_live(h, v, &seen));
    if (h->scope != LIVE_SNAPSHOTS)
        TRY(add_kept(h, v, first, &seen));
    vec_sort(&h->items, compare_oldest_first);
    return OK;
}

static STATUS load_named_vault(session *s, const char *name, vault_right *right, history *out) {
    vault *v = vec_push(&out->vaults);
    TRY(has_deleted(out->scope) ? vault_open_even_if_deleted(s, name, v) : vault_open(s, name, v));
    if (!right(vault_head(v), s->self))
        return failure(ERR_DENIED,
                       "access denied: %s may not do that in vault %s. Its owner or an admin can change that",
                       s->self->name, name);
    return history_add(out, v);
}

static const member *real_signer(const history_item *item) {
    return roster_slot(item->v->s->roster, item->root.signer);
}

/* Any user can make a vault, and sign a stand-in for anybody there. Among the snapshots of all vaults, such
 * a one would pass for that member's. */
static void doubt_first_signers(history *h, const member *self) {
    vec_each (item, &h->items) {
        const member *signer = real_signer(item);
        bool is_trusted = signer->id == self->id || member_is_admin(signer);
        item->first_signer_is_doubted = !is_trusted && history_item_signer(item)->id != signer->id;
    }
}

static STATUS load_all_vaults(session *s, vault_right *right, history *out) {
    TRY(vaults_open(s, has_deleted(out->scope) ? KEPT_VAULTS : LIVE_VAULTS, &out->vaults, &out->damaged));
    if (!member_can_restore(s->self))
        return failure(ERR_DENIED, "access denied: %s is a write-only host, and can read nothing",
                       s->self->name);
    vec_each (v, &out->vaults)
        if (right(vault_head(v), s->self))
            TRY(history_add(out, v));
    doubt_first_signers(out, s->self);
    return OK;
}

status history_load(session *s, const char *vault_name, vault_right *right, history *out) {
    if (right != may_read)
        TRY(session_refuse_guest(s, "look after a vault"));
    if (vault_name)
        return load_named_vault(s, vault_name, right, out);
    return load_all_vaults(s, right, out);
}

status require_not_forgotten(vault *v, const digest *id, history_scope scope) {
    SCOPED(history) now = {.scope = scope};
    TRY(history_add(&now, v));
    vec_each (item, &now.items)
        if (digest_equal(&item->root.id, id))
            return OK;
    return failure(ERR_NOT_FOUND, "snapshot %s was forgotten meanwhile", short_id(id).s);
}

status history_require_still_there(const history_item *item) {
    return require_not_forgotten(item->v, &item->root.id, ALL_SNAPSHOTS);
}

status history_explain_damage(const history_item *item) {
    status_saved damage;
    status_save(&damage, ERR_DAMAGED);
    TRY(history_require_still_there(item));
    return status_restore(&damage);
}

status history_require_undamaged(const history *h) {
    if (h->damaged)
        return failure(ERR_DAMAGED, "some vaults or snapshots are damaged or forged. See: reed check");
    return OK;
}

label history_item_host(const history_item *item) {
    const session *s = item->v->s;
    return member_is_guest(s->self) && item->opened ? host_label(s, item->summary.host) : item->root.host;
}

bool history_item_is_readable(const history_item *item) {
    return may_read(vault_head(item->v), item->v->s->self);
}

const member *history_item_signer(const history_item *item) {
    return roster_slot(item->v->s->roster, snapshot_first_arrival(&item->root).signer);
}

const member *history_item_user(const history_item *item) {
    return item->first_signer_is_doubted ? real_signer(item) : history_item_signer(item);
}

/* Opening summaries. */

static STATUS read_summary(object_reader *src, history_item *item) {
    SCOPED(object) stored = {0};
    TRY(object_reader_get(src, &item->root.summary, NULL, &stored));
    return summary_decode(&stored, &item->summary);
}

static STATUS open_with(object_reader *src, history_item *item) {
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
    SCOPED(object_reader) src = {.v = item->v};
    return open_with(&src, item);
}

static STATUS open_summaries_of(history *h, vault *v) {
    SCOPED(object_reader) src = {.v = v};
    /* What is announced last is expected first, so this goes from the newest to the oldest. */
    for (size_t i = h->items.n; i > 0; i--) {
        const history_item *item = &h->items.at[i - 1];
        if (item->v == v && !item->opened && !item->has_other_paths)
            object_reader_expect(&src, &item->root.summary, 1);
    }
    vec_each (item, &h->items)
        if (item->v == v && !item->has_other_paths)
            TRY(count_if_damaged(h, open_with(&src, item)));
    return OK;
}

/* It goes by the items, since `vaults` lacks those that were given to history_add. */
status history_open_all(history *h) {
    SCOPED(idmap) done = {0};
    vec_each (item, &h->items) {
        if (idmap_get(&done, &item->v->id) || !history_item_is_readable(item))
            continue;
        idmap_put(&done, &item->v->id, item->v);
        TRY(open_summaries_of(h, item->v));
    }
    return OK;
}

/* Filtering. */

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
    if (range->has_start && moment < range->start)
        return false;
    return !range->has_end || moment < range->end;
}

static bool was_ever_a_user(const team_roster *roster, const char *name) {
    vec_each (m, &roster->members)
        if (!member_is_service(m) && strcmp(m->name, name) == 0)
            return true;
    return false;
}

status history_filter_check(const history_filter *filter, const session *s) {
    vec_each (name, &filter->users)
        if (!was_ever_a_user(s->roster, *name))
            return failure(ERR_NOT_FOUND, "there is no user \"%s\", and there never was. See: reed user list",
                           *name);
    return OK;
}

static bool has_any_host(const history_item *item, const strings *hosts) {
    label own = history_item_host(item);
    vec_each (host, hosts) {
        label wanted = host_label(item->v->s, *host);
        if (span_equal(SPAN_OF(wanted), SPAN_OF(own)))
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

static bool claims_any_user(const history_item *item, const strings *users) {
    return strings_has(users, history_item_signer(item)->name);
}

static bool passes(const history_item *item, const history_filter *filter, const strings *sorted_paths) {
    if (!time_range_has(&filter->range, &item->root))
        return false;
    /* It does not pass as its real signer's either, or that one's rules of retention would reach it. */
    if (filter->users.n && (item->first_signer_is_doubted || !claims_any_user(item, &filter->users)))
        return false;
    if (filter->hosts.n && !has_any_host(item, &filter->hosts))
        return false;
    if (sorted_paths->n && (item->has_other_paths || !has_all_paths(item, sorted_paths)))
        return false;
    return filter->tags.n == 0 || has_any_tag_list(item, &filter->tags);
}

/* Snapshots of one signer in one vault that have the same label have the same paths. */
static digest paths_key(const history_item *item) {
    return SHA256_OF(SPAN_OF(item->v->id), SPAN_OF(item->root.signer), SPAN_OF(item->root.paths));
}

/* Opens the vault's oldest snapshot of each set of paths, and adds it to `samples`. Damage is reported when
 * all are opened. */
static STATUS open_samples(history *h, vault *v, idmap *samples) {
    SCOPED(object_reader) src = {.v = v};
    AUTO_FREE VEC(history_item *) chosen = {0};
    vec_each (item, &h->items) {
        digest key = paths_key(item);
        if (item->v != v || idmap_get(samples, &key))
            continue;
        idmap_put(samples, &key, item);
        vec_add(&chosen, item);
    }
    for (size_t i = chosen.n; i > 0; i--)
        object_reader_expect(&src, &chosen.at[i - 1]->root.summary, 1);
    vec_each (item, &chosen) {
        status result = open_with(&src, *item);
        if (result != ERR_DAMAGED)
            TRY(result);
    }
    return OK;
}

/* Each summary may cost a request to the store. So one stands for all that have its paths, and only those
 * that match are opened. */
static STATUS open_those_with_paths(history *h, const strings *sorted_paths) {
    SCOPED(idmap) samples = {0};
    vec_each (v, &h->vaults)
        if (may_read(vault_head(v), v->s->self))
            TRY(open_samples(h, v, &samples));
    vec_each (item, &h->items) {
        digest key = paths_key(item);
        const history_item *sample = idmap_get(&samples, &key);
        item->has_other_paths = sample && sample->opened && !has_all_paths(sample, sorted_paths);
    }
    return history_open_all(h);
}

status history_narrow(history *h, const history_filter *filter) {
    SCOPED(strings) paths = {0};
    vec_each (path, &filter->paths)
        vec_add(&paths, path_absolute(*path));
    strings_sort_unique(&paths);
    bool hosts_are_sealed = h->items.n && member_is_guest(h->items.at[0].v->s->self);
    if (filter->hosts.n && hosts_are_sealed)
        TRY(history_open_all(h));
    else if (filter->paths.n)
        TRY(open_those_with_paths(h, &paths));
    else if (filter->tags.n)
        TRY(history_open_all(h));
    /* Someone who names the signer has settled whose host is meant. */
    if (filter->users.n == 0)
        mark_disputed_hosts(h, &filter->hosts);
    h->narrowed_by_host = filter->hosts.n > 0;

    size_t kept = 0;
    size_t sealed = 0;
    size_t doubted = 0;
    vec_each (item, &h->items) {
        if (!item->opened && !item->has_other_paths)
            sealed++;
        if (item->first_signer_is_doubted && claims_any_user(item, &filter->users))
            doubted++;
        if (passes(item, filter, &paths)) {
            h->items.at[kept++] = *item;
        } else {
            vec_add(&h->filtered_out, item->root.id);
            item_free(item);
        }
    }
    h->items.n = kept;
    if (filter->tags.n && sealed)
        warning("--tag passes over %zu snapshots whose tags you cannot read", sealed);
    if (doubted)
        warning("--user passes over %s that a vault's owner signed in that user's name. To take the owner's "
                "word, name the vault with --vault",
                counted(doubted, "snapshot").s);
    return OK;
}
