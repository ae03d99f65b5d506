#include "client/vault.h"

#include "base/operation.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/lost_record.h"
#include "client/requests.h"

void vault_free(vault *v) {
    chain_free(&v->records);
    free(v->objection);
    key_walk_free(&v->oldest);
    buf_free(&v->epoch_keys);
    buf_free(&v->wrap_keys);
    wipe(v, sizeof *v);
}

void vaults_free(vaults *list) {
    vec_each (v, list)
        vault_free(v);
    free(list->at);
    *list = (vaults){0};
}

const char *default_vault_name(const session *s) {
    return *s->me.vault ? s->me.vault : s->self->name;
}

static STATUS extend_chain(vault *v, span bytes) {
    LOCK(&v->changing);
    return chain_append(&v->records, bytes, v->s->roster);
}

static STATUS append_record(vault *v, span bytes) {
    status result = extend_chain(v, bytes);
    /* A record may rest on a roster that this session has yet to see. */
    if (result == ERR_STALE) {
        TRY(session_refresh(v->s));
        result = extend_chain(v, bytes);
    }
    /* Now it names a roster that does not exist. */
    if (result == ERR_STALE)
        return ERR_DAMAGED;
    TRY(result);
    if (digest_equal(&vault_head(v)->vault, &v->id))
        return OK;
    v->records.n--;
    record_free(&v->records.at[v->records.n]);
    return failure(ERR_DAMAGED, "the server sent the records of another vault");
}

status vault_fetch_records(vault *v) {
    SCOPED(get_records_reply) reply = {0};
    do {
        get_records_request request = {.vault = v->id, .first = (uint32_t)v->records.n + 1};
        TRY(ask_get_records(v->s->storage, &request, &reply));
        bool up_to_date = reply.newest > 0 && v->records.n == reply.newest;
        if (reply.records.count == 0 && !up_to_date)
            return failure(ERR_DAMAGED, "the server withholds key records of a vault");
        span bytes;
        while (blob_list_next(&reply.records, &bytes))
            TRY(append_record(v, bytes));
    } while (v->records.n < reply.newest);
    return OK;
}

#define LAST_SEEN_PREFIX "vault-"

static char *last_seen_file(const char *vault_name) {
    return xprintf(LAST_SEEN_PREFIX "%s", vault_name);
}

static STATUS read_last_seen(const session *s, const char *vault_name, last_seen *out) {
    AUTO_FREE char *file = last_seen_file(vault_name);
    return last_seen_read(&s->last_seen, file, out);
}

static STATUS read_seen_record(const last_seen_files *files, const char *file, seen_record *out) {
    last_seen seen;
    SCOPED(buf) bytes = {0};
    TRY(last_seen_read_statement(files, file, &seen, &bytes));
    out->promotions = seen.promotions;
    if (!seen.has_statement)
        return failure(ERR_DAMAGED, "%s/%s is from format 1, and lacks its key record", files->directory,
                       file);
    TRY(record_decode(buf_span(&bytes), &out->record));
    if (!digest_equal(&out->record.hash, &seen.hash))
        return failure(ERR_DAMAGED, "%s/%s is damaged", files->directory, file);
    return OK;
}

static void seen_record_free(seen_record *seen) {
    record_free(&seen->record);
}

void seen_records_free(seen_records *list) {
    vec_each (seen, list)
        seen_record_free(seen);
    free(list->at);
}

status vaults_recall(const last_seen_files *files, seen_records *out) {
    SCOPED(strings) names = {0};
    TRY(last_seen_list(files, LAST_SEEN_PREFIX, &names));
    vec_each (name, &names) {
        SCOPED(seen_record) seen = {0};
        status result = read_seen_record(files, *name, &seen);
        if (result == ERR_DAMAGED) {
            notice(NOTICE_DETAIL, "%s", status_message());
            continue;
        }
        TRY(result);
        /* An unfinished write has a longer name. */
        if (strcmp(*name + strlen(LAST_SEEN_PREFIX), seen.record.name) != 0)
            continue;
        vec_add(out, seen);
        seen = (seen_record){0};
    }
    return OK;
}

static bool keeps_records(const session *s) {
    return session_format(s) >= FORMAT_2;
}

static void remember_head(const vault *v) {
    const record *head = vault_head(v);
    AUTO_FREE char *file = last_seen_file(head->name);
    last_seen newest = {.vault = v->id,
                        .number = head->epoch,
                        .hash = head->hash,
                        .promotions = roster_promotions_until(v->s->roster, head->roster_number)};
    span statement = keeps_records(v->s) ? buf_span(&head->bytes) : (span){0};
    last_seen_advance_with(&v->s->last_seen, file, &newest, statement);
}

/* The number of the first roster that has promoted a copy since, or 0. */
static uint32_t promotion_after(const session *s, const last_seen *seen) {
    bool has_one = seen->number && seen->promotions < s->roster->promotions.n;
    return has_one ? s->roster->promotions.at[seen->promotions] : 0;
}

static bool goes_on_after_promotion(const vault *v, const last_seen *seen) {
    uint32_t promotion = promotion_after(v->s, seen);
    return promotion && chain_goes_on_after(&v->records, v->s->roster, promotion);
}

/* The machine gives up the record that it last saw only once the vault has taken away all that it did. */
static STATUS leave_lost_record(vault *v, const last_seen *seen) {
    AUTO_FREE char *file = last_seen_file(vault_head(v)->name);
    SCOPED(seen_record) lost = {0};
    TRY(read_seen_record(&v->s->last_seen, file, &lost));
    AUTO_FREE char *earlier = TAKE(v->objection);
    v->objection =
        lost_record_objection(&lost.record, &v->records, v->s->roster, promotion_after(v->s, seen));
    if (!v->objection)
        remember_head(v);
    else if (!earlier)
        warning("%s", v->objection);
    return OK;
}

static STATUS vault_conflict(const session *s, const char *name, const char *how) {
    AUTO_FREE char *what = xprintf("vault %s", name);
    return last_seen_conflict(&s->last_seen, what, how);
}

/* The chain must hold the record that was last seen. */
static STATUS check_continues(const vault *v, const last_seen *seen) {
    if (v->records.n < seen->number)
        return vault_conflict(v->s, vault_head(v)->name, "rolled back");
    if (!digest_equal(&v->records.at[seen->number - 1].hash, &seen->hash))
        return vault_conflict(v->s, vault_head(v)->name, "forked");
    return OK;
}

/* A name passes to another vault only over a signed deletion of the one that had it. */
static STATUS require_deleted(session *s, const char *name, const last_seen *seen, bool *was_lost) {
    SCOPED(vault) former = {.s = s, .id = seen->vault};
    status result = vault_fetch_records(&former);
    *was_lost = result == ERR_NOT_FOUND && promotion_after(s, seen);
    if (*was_lost)
        return OK;
    if (result == ERR_NOT_FOUND)
        return vault_conflict(s, name, "removed or replaced");
    TRY(result);
    if (!goes_on_after_promotion(&former, seen))
        TRY(check_continues(&former, seen));
    if (!vault_head(&former)->deleted)
        return vault_conflict(s, name, "hidden or replaced");
    return OK;
}

static STATUS follow_same_vault(vault *v, const last_seen *seen) {
    status continues = check_continues(v, seen);
    if (continues != OK)
        return goes_on_after_promotion(v, seen) ? leave_lost_record(v, seen) : continues;
    free(TAKE(v->objection));
    if (vault_head(v)->epoch > seen->number || (keeps_records(v->s) && !seen->has_statement))
        remember_head(v);
    return OK;
}

static STATUS follow_namesake(vault *v, const char *name, const last_seen *seen) {
    /* A deleted vault has no claim to its name. */
    if (vault_head(v)->deleted)
        return OK;
    bool was_lost = false;
    if (seen->number)
        TRY(require_deleted(v->s, name, seen, &was_lost));
    if (!was_lost) {
        remember_head(v);
        return OK;
    }
    return goes_on_after_promotion(v, seen) ? leave_lost_record(v, seen)
                                            : vault_conflict(v->s, name, "removed or replaced");
}

static STATUS follow(vault *v, const char *name, const last_seen *seen) {
    return digest_equal(&seen->vault, &v->id) ? follow_same_vault(v, seen) : follow_namesake(v, name, seen);
}

/* Fetches the records, and holds them against what this machine last saw under that name. */
static STATUS load(vault *v, const char *name) {
    /* This is read first, since another process may advance it past the records that are fetched here. */
    last_seen seen;
    TRY(read_last_seen(v->s, name, &seen));
    TRY(vault_fetch_records(v));
    const record *head = vault_head(v);
    if (strcmp(head->name, name) != 0)
        return failure(ERR_DAMAGED, "the server passed vault %s off as %s", head->name, name);

    return follow(v, name, &seen);
}

status vault_refresh(vault *v) {
    AUTO_FREE char *name = xstrdup(vault_head(v)->name);
    TRY(session_refresh(v->s));
    TRY(load(v, name));
    return vault_head(v)->deleted ? failure(ERR_NOT_FOUND, "vault %s was deleted", name) : OK;
}

static int compare_names(const void *a, const void *b) {
    const record *x = vault_head(a), *y = vault_head(b);
    int order = strcmp(x->name, y->name);
    return order ? order : ORDER(x->time, y->time);
}

/* `only` is the name that was asked for, or empty. */
static STATUS load_listed(vault *v, const listed_vault *listed, const char *only) {
    if (check_name(listed->name, "vault") != OK)
        return failure(ERR_DAMAGED, "the records of vault %s are damaged", short_id(&listed->id).s);
    return load(v, *only ? only : listed->name);
}

static bool is_selected(const vault *v, vault_selection selection) {
    if (vault_head(v)->deleted)
        return selection == ALL_VAULTS;
    return !v->deletion.is_deleted || selection != LIVE_VAULTS;
}

static STATUS open_listed(session *s, const char *only, vault_selection selection, vaults *out,
                          size_t *damaged, notice_level level) {
    SCOPED(list_vaults_reply) reply = {0};
    TRY(ask_list_vaults(s->storage, &(list_vaults_request){.name = span_text(only)}, &reply));
    vec_each (listed, &reply.vaults) {
        SCOPED(vault) v = {.s = s, .id = listed->id, .deletion = listed->deletion};
        status result = load_listed(&v, listed, only);
        if (result == ERR_DAMAGED && damaged) {
            notice(level, "%s", status_message());
            ++*damaged;
            continue;
        }
        /* The member has lost the right since the list was made. */
        if (result == ERR_DENIED && !*only)
            continue;
        TRY(result);
        if (is_selected(&v, selection)) {
            vec_add(out, v);
            v = (vault){0};
        }
    }
    vec_sort(out, compare_names);
    return OK;
}

status vaults_open(session *s, vault_selection selection, vaults *out, size_t *damaged) {
    return open_listed(s, "", selection, out, damaged, NOTICE_WARNING);
}

status vaults_open_quietly(session *s, vaults *out, size_t *damaged) {
    return open_listed(s, "", ALL_VAULTS, out, damaged, NOTICE_DETAIL);
}

/* Anyone can make a vault that admits this member as a writer, and then read what arrives. */
static STATUS check_default(const vault *v) {
    const session *s = v->s;
    const record *first = &v->records.at[0];
    bool made_for_self = first->owner == s->self->id;
    bool accepted = digest_equal(&v->id, &s->me.vault_id);
    if (made_for_self || accepted)
        return OK;
    bool named_in_identity = *s->me.vault != 0;
    if (named_in_identity && member_is_admin(roster_slot(s->roster, first->signer)))
        return OK;
    return failure(
        ERR_DAMAGED,
        "vault %s has the name of your default vault, but was made for %s. An admin can delete it, "
        "or you accept it with: reed identity pin --vault %s",
        first->name, roster_name(s->roster, first->owner), first->name);
}

static STATUS vault_was_lost(const session *s, const char *name) {
    warning("vault %s was made after the copy that has been promoted, so its snapshots are lost", name);
    return failure(ERR_NOT_FOUND,
                   "there is no vault called %s any more. An admin can make it again with: reed vault create "
                   "%s --writers %s",
                   name, name, s->self->name);
}

static STATUS open_named(session *s, const char *name, vault *out) {
    TRY(check_name(name, "vault"));
    last_seen seen;
    TRY(read_last_seen(s, name, &seen));
    SCOPED(vaults) found = {0};
    TRY(open_listed(s, name, KEPT_VAULTS, &found, NULL, NOTICE_WARNING));
    bool was_lost = false;
    if (found.n == 0 && seen.number)
        TRY(require_deleted(s, name, &seen, &was_lost));
    if (was_lost)
        return vault_was_lost(s, name);
    if (found.n == 0)
        return failure(ERR_NOT_FOUND, "there is no vault called %s. See: reed vault list", name);
    found.n--;
    *out = found.at[found.n];
    return OK;
}

/* A guest has no vault of their own. Unless one has their name, their default is the only one that they read.
 */
static STATUS open_default_of_guest(session *s, vault *out) {
    SCOPED(vaults) all = {0};
    TRY(vaults_open(s, LIVE_VAULTS, &all, NULL));
    vault *chosen = all.n == 1 ? all.at : NULL;
    vec_each (v, &all)
        if (strcmp(vault_head(v)->name, s->self->name) == 0)
            chosen = v;
    if (all.n == 0)
        return failure(ERR_DENIED, "access denied: the policy of no vault names the guest %s", s->self->name);
    if (!chosen)
        return failure(ERR_USAGE, "%s may read %zu vaults, so choose one with --vault. See: reed vault list",
                       s->self->name, all.n);
    *out = *chosen;
    *chosen = (vault){0};
    return OK;
}

status vault_open_even_if_deleted(session *s, const char *name, vault *out) {
    bool is_default = strcmp(name, default_vault_name(s)) == 0;
    bool is_guest = member_is_guest(s->self);
    if (is_guest && is_default && !*s->me.vault)
        return open_default_of_guest(s, out);
    TRY(open_named(s, name, out));
    /* Nothing of a guest's arrives in a vault, so one whose id they lack may be anybody's. */
    if (!is_default || (is_guest && digest_is_zero(&s->me.vault_id)))
        return OK;
    return check_default(out);
}

static STATUS require_live(const vault *v) {
    const char *name = vault_head(v)->name;
    if (!v->deletion.is_deleted)
        return OK;
    if (v->deletion.has_expired)
        return failure(ERR_NOT_FOUND, "vault %s was deleted", name);
    return failure(
        ERR_NOT_FOUND,
        "vault %s was deleted by %s. Its owner or an admin can bring it back with: reed undelete --vault %s",
        name, roster_name(v->s->roster, v->deletion.member), name);
}

status vault_open(session *s, const char *name, vault *out) {
    SCOPED(vault) v = {0};
    TRY(vault_open_even_if_deleted(s, name, &v));
    TRY(require_live(&v));
    *out = v;
    v = (vault){0};
    return OK;
}

void vault_bind(const record *head, const team_roster *roster, identity *id) {
    memcpy(id->vault, head->name, sizeof id->vault);
    id->vault_id = head->vault;
    const member *holder = roster_find(roster, id->name);
    const char *use = holder && member_is_guest(holder) ? "reads" : "backs up into";
    notice(NOTICE_INFO, "%s %s vault %s, which %s owns", id->name, use, head->name,
           roster_name(roster, head->owner));
}

status vault_make_default(session *s, const char *name, identity *id) {
    SCOPED(vault) v = {0};
    TRY(open_named(s, name, &v));
    TRY(require_live(&v));
    vault_bind(vault_head(&v), s->roster, id);
    return OK;
}

status vault_get_info(const vault *v, const digest *own_snapshot, vault_info *out) {
    vault_info_request request = {.vault = v->id};
    if (own_snapshot)
        request.snapshot = *own_snapshot;
    TRY(ask_vault_info(v->s->storage, &request, out));
    if (out->oldest_epoch == 0)
        out->oldest_epoch = vault_head(v)->epoch;
    return OK;
}

status vault_adopt(vault *v, const record *r, const key_state *state) {
    v->id = r->vault;
    TRY(append_record(v, buf_span(&r->bytes)));
    if (state)
        vault_set_state(v, state);
    if (!v->objection) {
        remember_head(v);
        return OK;
    }
    last_seen seen;
    TRY(read_last_seen(v->s, r->name, &seen));
    return follow(v, r->name, &seen);
}

static void sign_root(const vault *v, snapshot *root, buf *bytes) {
    const record *head = vault_head(v);
    root->repository = head->repository;
    root->vault = head->vault;
    root->record = head->hash;
    root->epoch = head->epoch;
    root->roster_number = v->s->roster->number;
    root->signer = v->s->self->slot;
    snapshot_sign(root, &v->s->me.sign);
    snapshot_write(root, bytes);
}

status vault_commit(const vault *v, snapshot *root, const run_token *token, uint64_t damage) {
    SCOPED(buf) bytes = {0};
    sign_root(v, root, &bytes);
    commit_request request = {
        .vault = v->id, .token = *token, .damage = damage, .snapshot = buf_span(&bytes)};
    return ask_commit(v->s->storage, &request);
}

status vault_commit_in_place(const vault *v, snapshot *root, const run_token *token, uint64_t damage,
                             const digest *original, original_fate fate) {
    TRY(session_require_format(v->s, FORMAT_2, "rewriting a snapshot"));
    SCOPED(buf) bytes = {0};
    sign_root(v, root, &bytes);
    commit_in_place_request request = {
        .commit = {.vault = v->id, .token = *token, .damage = damage, .snapshot = buf_span(&bytes)},
        .original = *original,
        .fate = fate};
    return ask_commit_in_place(v->s->storage, &request);
}
