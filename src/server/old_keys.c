#include "server/old_keys.h"

#include "base/idmap.h"
#include "catalog/fallbacks.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "journal/files.h"
#include "server/dispersed.h"
#include "server/trash.h"

enum { FILES_PER_PAGE = 1024, DISCARDS_PER_TURN = 4096 };

blob_name state_blob_of(const record *r) {
    return layout_state(&r->vault, r->epoch, &r->state_hash);
}

status read_key_state(const repository *repo, const record *r, buf *out) {
    SCOPED(buf) state = {0};
    status result = journal_read_file(repo->journal, NULL, state_blob_of(r).s, STATE_MAX_BYTES, &state);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        TRY(result);
    digest hash = sha256(buf_span(&state));
    if (!digest_equal(&hash, &r->state_hash))
        return failure(
            ERR_DAMAGED,
            "the key state of vault %s is %s. Only a copy of the key store has it: put %s back from there",
            r->name, result == ERR_NOT_FOUND ? "missing from the key store" : "damaged or forged",
            state_blob_of(r).s);
    buf_add(out, buf_span(&state));
    return OK;
}

/* Which of the files under a prefix are old. Their names end in a number and a hash. */
typedef struct {
    blob_name prefix;
    uint32_t newest; /* the epoch or the roster that is published */
    idmap in_use;    /* by hash */
    fallbacks kept;  /* the states that stay all the same */
    store *keys;
} old_files;

static void old_files_free(old_files *old) {
    idmap_free(&old->in_use);
    free(old->kept.at);
}

/* A state becomes a fallback in the entry that replaces it, so no older one can join these. */
static STATUS describe_states(db *conn, const record *published, old_files *old) {
    *old = (old_files){.prefix = layout_prefix(BLOB_STATE, &published->vault), .newest = published->epoch};
    idmap_put(&old->in_use, &published->state_hash, old);
    if (published->deleted)
        return OK;
    vault_row vault;
    TRY(vaults_find(conn, &published->vault, &vault));
    return fallbacks_list(conn, vault.id, FALLBACK_STATE, BEFORE_ALL_SUBJECTS, FILES_PER_PAGE, &old->kept);
}

static void describe_keyrings(const team_roster *published, old_files *old) {
    *old = (old_files){.prefix = layout_prefix(BLOB_KEYRING, NULL), .newest = published->number};
    vec_each (m, &published->members)
        if (!m->removed)
            idmap_put(&old->in_use, &m->keys_hash, old);
}

/* A file that is no key of ours is old too, since it may be a copy of one. */
static bool is_old(const old_files *old, const char *name) {
    blob_name original = layout_original(name);
    digest hash;
    bool is_for_later = layout_leading_number(original.s) > old->newest;
    bool is_in_use = layout_trailing_hash(original.s, &hash) && idmap_get(&old->in_use, &hash);
    vec_each (state, &old->kept)
        is_in_use |= (uint64_t)state->subject == layout_leading_number(original.s);
    return !is_for_later && !is_in_use;
}

static STATUS list_old(db *conn, const old_files *old, small_files *out) {
    AUTO_FREE small_files page = {0};
    blob_name after = {0};
    do {
        TRY(small_files_list(conn, old->prefix.s, after.s, FILES_PER_PAGE, &page));
        vec_each (file, &page) {
            if (out->n < DISCARDS_PER_TURN && is_old(old, file->name.s))
                vec_add(out, *file);
            after = file->name;
        }
    } while (page.n == FILES_PER_PAGE && out->n < DISCARDS_PER_TURN);
    return OK;
}

static STATUS discard_old(journal_turn *turn, const old_files *old) {
    AUTO_FREE small_files found = {0};
    TRY(list_old(turn->conn, old, &found));
    vec_each (file, &found)
        TRY(turn_discard_file(turn, file->name.s));
    return OK;
}

status discard_old_states(journal_turn *turn, const record *published) {
    SCOPED(old_files) old;
    TRY(describe_states(turn->conn, published, &old));
    return discard_old(turn, &old);
}

status discard_old_keyrings(journal_turn *turn, const team_roster *published) {
    SCOPED(old_files) old;
    describe_keyrings(published, &old);
    return discard_old(turn, &old);
}

static status discard_more(server_request *request, journal_turn *turn, void *old) {
    (void)request;
    return discard_old(turn, old);
}

static STATUS is_any_current(const repository *repo, const old_files *old, bool *any) {
    OWNED(db) conn = NULL;
    AUTO_FREE small_files found = {0};
    TRY(catalog_read(repo->catalog, &conn));
    TRY(list_old(conn, old, &found));
    *any = found.n > 0;
    return OK;
}

static status remove_if_old(void *context, const store_item *item) {
    const old_files *old = context;
    return is_old(old, item->intended_name) ? store_remove(old->keys, item->name) : OK;
}

static STATUS delete_old(server_request *request, old_files *old) {
    for (;;) {
        bool any;
        TRY(is_any_current(request->repo, old, &any));
        if (!any)
            break;
        TRY(request_follow_up(request, TURN_DELETE, discard_more, old));
    }
    TRY(empty_trash(request));
    bool may_delete;
    TRY(repository_may_delete(request->repo, &may_delete));
    if (!may_delete)
        return OK;
    old->keys = request->repo->keys;
    TRY(store_list(old->keys, old->prefix.s, remove_if_old, old));
    return store_list(old->keys, layout_spare(old->prefix.s).s, remove_if_old, old);
}

status delete_old_states(server_request *request, const record *published) {
    OWNED(db) conn = NULL;
    SCOPED(old_files) old = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(describe_states(conn, published, &old));
    db_return(TAKE(conn));
    return delete_old(request, &old);
}

status delete_old_keyrings(server_request *request, const team_roster *published) {
    SCOPED(old_files) old;
    describe_keyrings(published, &old);
    return delete_old(request, &old);
}
