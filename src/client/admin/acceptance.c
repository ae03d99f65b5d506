#include "client/admin/acceptance.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/admin/vault_description.h"
#include "client/requests.h"
#include "client/roster_feed.h"

#include <stdio.h>
#include <strings.h>

/* As many as reed prints. A shorter start of an id could fit another snapshot by a slip of the hand. */
enum { LEAST_ID_DIGITS = 8 };

void acceptance_report_free(acceptance_report *report) {
    vec_each (item, &report->accepted) {
        free(item->read_policy);
        free(item->write_policy);
    }
    free(report->accepted.at);
    free(report->remaining.at);
    vault_outcomes_free(&report->rekeyed);
}

/* A record or a snapshot that does not verify under the newest roster. */
typedef struct {
    unendorsed about;
    const record *key_record; /* the record itself, or that of the snapshot's epoch */
    snapshot root;
    uint32_t roster_number, signer;
    bool is_named;
    bool was_valid; /* under the roster that it names */
} candidate;

typedef struct {
    const char *text;
    bool is_vault;
    bool is_snapshot;
    digest snapshot;
    bool needs_endorsement;
} given_name;

/* What one run of the edit has found. */
typedef struct {
    VEC(given_name) names;
    VEC(candidate) candidates;
    bool reopens_a_vault;
} findings;

static void findings_free(findings *found) {
    free(found->names.at);
    free(found->candidates.at);
    *found = (findings){0};
}

typedef struct {
    const strings *names;
    records_in_store stored;
    findings *found; /* the edit sets it */
} edit_args;

/* Finding the named vaults. */

static given_name *name_of_vault(const findings *found, const char *vault_name) {
    vec_each (name, &found->names)
        if (strcmp(name->text, vault_name) == 0)
            return name;
    return NULL;
}

static bool has_vault(const vaults *list, const digest *id) {
    vec_each (v, list)
        if (digest_equal(&v->id, id))
            return true;
    return false;
}

/* Verifies nothing but that the records are this vault's, and in their order. */
static STATUS read_stored_chain(records_in_store stored, const listed_vault *listed, chain *out) {
    if (!stored.repo)
        return failure(ERR_USAGE,
                       "a server does not hand out the key records of vault %s, since they do not verify. To "
                       "accept them, give the repository's directory as --repo",
                       listed->name);
    for (uint32_t epoch = 1;; epoch++) {
        SCOPED(buf) bytes = {0};
        status result = stored.get(stored.repo, &listed->id, epoch, &bytes);
        if (result == ERR_NOT_FOUND && epoch > 1)
            return OK;
        if (result == ERR_NOT_FOUND)
            return failure(ERR_DAMAGED, "the first key record of vault %s is missing", listed->name);
        TRY(result);
        record *next = vec_push(out);
        TRY(record_decode(buf_span(&bytes), next));
        if (next->epoch != epoch || !digest_equal(&next->vault, &listed->id))
            return failure(ERR_DAMAGED, "key record %u of vault %s is forged: it belongs elsewhere", epoch,
                           listed->name);
    }
}

/* A chain's records lie side by side. */
static const record *record_before(const record *r) {
    return r->epoch > 1 ? r - 1 : NULL;
}

static void add_record_candidates(findings *found, given_name *name, const vault *v) {
    vec_each (r, &v->records) {
        if (record_verify(r, record_before(r), v->s->roster) == OK)
            continue;
        *vec_push(&found->candidates) = (candidate){.about = {.id = r->hash, .signed_at = r->time},
                                                    .key_record = r,
                                                    .roster_number = r->roster_number,
                                                    .signer = r->signer,
                                                    .is_named = true};
        name->needs_endorsement = true;
        found->reopens_a_vault = true;
    }
}

/* Someone may have used the name again while the vault was unknown. Clients refuse two vaults of one name. */
static STATUS check_name_is_free(const vaults *others, const record *head) {
    vec_each (other, others) {
        bool both_exist = !head->deleted && !vault_head(other)->deleted;
        if (both_exist && strcmp(vault_head(other)->name, head->name) == 0)
            return failure(ERR_EXISTS, "vault %s cannot be accepted, because another vault has that name",
                           head->name);
    }
    return OK;
}

/* Those that did not open join the change's vaults, so that the keyrings get the old keys that they use. */
static STATUS find_vaults(roster_change *change, const edit_args *args) {
    SCOPED(list_vaults_reply) reply = {0};
    TRY(ask_list_vaults(change->s->storage, &(list_vaults_request){.name = span_text("")}, &reply));
    vec_each (listed, &reply.vaults) {
        given_name *name = name_of_vault(args->found, listed->name);
        if (!name)
            continue;
        name->is_vault = true;
        if (has_vault(&change->vaults, &listed->id))
            continue;
        SCOPED(vault) v = {.s = change->s, .id = listed->id};
        TRY(read_stored_chain(args->stored, listed, &v.records));
        TRY(check_name_is_free(&change->vaults, vault_head(&v)));
        add_record_candidates(args->found, name, &v);
        vec_add(&change->vaults, v);
        v = (vault){0};
    }
    return OK;
}

/* Finding the named snapshots. */

static bool could_be_id(const char *text) {
    size_t length = strlen(text);
    return length >= LEAST_ID_DIGITS && length <= 2 * sizeof(digest) &&
           strspn(text, "0123456789abcdefABCDEF") == length;
}

static STATUS match_names(findings *found, const digest *id, bool is_valid, bool *is_named) {
    *is_named = false;
    phrase hex = hex_id(id);
    vec_each (name, &found->names) {
        if (strncasecmp(hex.s, name->text, strlen(name->text)) != 0 || !could_be_id(name->text))
            continue;
        if (name->is_vault || (name->is_snapshot && !digest_equal(&name->snapshot, id)))
            return failure(ERR_FAILED, "%s is ambiguous: it fits snapshot %s, and %s too", name->text, hex.s,
                           name->is_vault ? "a vault" : "another");
        name->is_snapshot = true;
        name->snapshot = *id;
        name->needs_endorsement = !is_valid;
        *is_named = true;
    }
    return OK;
}

static STATUS consider_snapshot(findings *found, const vault *v, span bytes) {
    snapshot root;
    status decoded = snapshot_decode(bytes, &root);
    /* No name can stand for one that has no id. */
    if (decoded == ERR_DAMAGED)
        return OK;
    TRY(decoded);
    bool has_record = root.epoch >= 1 && root.epoch <= v->records.n;
    /* Without its own record, it is held against the newest, and fails. */
    const record *key_record = has_record ? &v->records.at[root.epoch - 1] : vault_head(v);
    bool is_valid = snapshot_verify(&root, key_record, v->s->roster) == OK;
    bool is_named;
    TRY(match_names(found, &root.id, is_valid, &is_named));
    if (is_valid || (!is_named && !name_of_vault(found, key_record->name)))
        return OK;
    *vec_push(&found->candidates) =
        (candidate){.about = {.is_snapshot = true, .id = root.id, .signed_at = root.time.seconds},
                    .key_record = key_record,
                    .root = root,
                    .roster_number = root.roster_number,
                    .signer = root.signer,
                    .is_named = is_named};
    return OK;
}

static STATUS find_snapshots_in(findings *found, const vault *v) {
    SCOPED(list_snapshots_reply) reply = {0};
    list_snapshots_request request = {.vault = v->id};
    for (;;) {
        TRY(ask_list_snapshots(v->s->storage, &request, &reply));
        span bytes;
        while (blob_list_next(&reply.snapshots, &bytes))
            TRY(consider_snapshot(found, v, bytes));
        if (reply.cursor <= request.cursor)
            return OK;
        request.cursor = reply.cursor;
    }
}

/* The snapshots of a vault cannot be listed before it opens again, so an id may have to wait for that. */
static STATUS check_all_names_found(const roster_change *change, const findings *found) {
    vec_each (name, &found->names) {
        if (name->is_vault || name->is_snapshot)
            continue;
        if (!could_be_id(name->text))
            return failure(
                ERR_NOT_FOUND,
                "there is no vault called %s, and a snapshot is named by at least %d digits of its "
                "id. See: reed check",
                name->text, LEAST_ID_DIGITS);
        if (!found->reopens_a_vault)
            return failure(
                ERR_NOT_FOUND,
                "there is no snapshot %s in a vault that opens. If its vault does not, name that too. "
                "See: reed check",
                name->text);
        if (change->dry_run)
            notice(NOTICE_INFO, "snapshot %s can be looked for only once its vault is accepted", name->text);
    }
    return OK;
}

/* Verifying the candidates. An endorsement stands in for the signer's right, so each must pass every test,
 * that one too, under the roster that it names. */

typedef struct {
    findings *found;
    const team_roster *verified; /* the session's, at which the replay ends */
    digest reached;              /* the hash of the last one that was replayed */
} replay;

static STATUS verify_candidate(const candidate *c, const team_roster *roster) {
    if (!c->about.is_snapshot)
        return record_verify(c->key_record, record_before(c->key_record), roster);
    TRY(snapshot_verify(&c->root, c->key_record, roster));
    /* A writer has seen the roster of the record that they write under. This one was dated back to a time
     * when its signer had the right. */
    if (c->roster_number < c->key_record->roster_number)
        return failure(ERR_DAMAGED, "snapshot %s is forged: it claims to be older than its key record",
                       short_id(&c->root.id).s);
    return OK;
}

static bool has_just_demoted(const roster_walk *walk, uint32_t slot) {
    vec_each (change, &walk->changes)
        if (change->slot == slot)
            return change->is_demoted;
    return false;
}

static STATUS replay_candidate(candidate *c, const roster_walk *walk) {
    const team_roster *roster = walk->roster;
    if (roster->number == c->roster_number) {
        status result = verify_candidate(c, roster);
        c->was_valid = result == OK;
        if (c->is_named && !c->was_valid)
            return failure(result, "%s. That is more than a missing endorsement, so it cannot be accepted",
                           status_message());
        return OK;
    }
    bool had_right = c->was_valid && !c->about.right_lost_at;
    if (had_right && has_just_demoted(walk, c->signer) && verify_candidate(c, roster) != OK)
        c->about.right_lost_at = roster->time;
    return OK;
}

static status replay_roster(void *context, const roster_walk *walk) {
    replay *state = context;
    if (walk->roster->number > state->verified->number)
        return OK;
    vec_each (c, &state->found->candidates)
        TRY(replay_candidate(c, walk));
    state->reached = walk->roster->hash;
    return check_cancelled();
}

static STATUS verify_candidates(session *s, findings *found) {
    uint32_t oldest = s->roster->number;
    vec_each (c, &found->candidates)
        oldest = LESSER(oldest, GREATER(c->roster_number, 1));
    replay state = {.found = found, .verified = s->roster};
    SCOPED(roster_walk) walk = {0};
    TRY(rosters_follow(s->storage, oldest, &walk, replay_roster, &state));
    /* The chain of hashes ties every earlier roster to the one that the session has verified. */
    if (!digest_equal(&state.reached, &s->roster->hash))
        return failure(ERR_DAMAGED, "the earlier rosters are forged: they do not lead to the newest one");

    vec_each (c, &found->candidates) {
        if (c->is_named && !c->was_valid)
            return failure(ERR_DAMAGED,
                           "%s %s of vault %s is forged: it names roster %u, which does not exist",
                           c->about.is_snapshot ? "snapshot" : "key record", short_id(&c->about.id).s,
                           c->key_record->name, c->roster_number);
        c->about.epoch = c->key_record->epoch;
        memcpy(c->about.vault, c->key_record->name, sizeof c->about.vault);
        if (c->was_valid)
            snprintf(c->about.signer, sizeof c->about.signer, "%s", roster_name(s->roster, c->signer));
    }
    return OK;
}

/* Changing the roster, and what follows from that. */

static bool is_named_and_exists(const findings *found, const vault *v) {
    return !vault_head(v)->deleted && name_of_vault(found, vault_head(v)->name);
}

static status edit_accept(roster_change *change, const void *context) {
    const edit_args *args = context;
    findings *found = args->found;
    findings_free(found);
    vec_each (text, args->names)
        if (!name_of_vault(found, *text))
            vec_push(&found->names)->text = *text;

    size_t opened = change->vaults.n;
    TRY(find_vaults(change, args));
    for (size_t i = 0; i < opened; i++)
        if (!vault_head(&change->vaults.at[i])->deleted)
            TRY(find_snapshots_in(found, &change->vaults.at[i]));
    TRY(check_all_names_found(change, found));
    TRY(verify_candidates(change->s, found));

    change->already_done = true;
    vec_each (c, &found->candidates) {
        if (c->is_named) {
            vec_add(&change->draft->endorsed, c->about.id);
            change->already_done = false;
        }
    }
    /* The revocation did not see such a vault, so the admin's keyring may lack the old keys that open it. */
    vec_each (v, &change->vaults) {
        if (is_named_and_exists(found, v) && !record_is_current(vault_head(v), change->draft)) {
            vec_add(&change->keyrings_to_replace, change->s->self->keys_hash);
            change->already_done = false;
        }
    }
    return OK;
}

static STATUS rekey_named_vaults(const roster_change *change, const findings *found, vault_outcomes *out) {
    vec_each (v, &change->vaults) {
        if (!is_named_and_exists(found, v))
            continue;
        const record *head = vault_head(v);
        /* The server has nothing to say yet about a vault that a dry run has left closed. */
        if (change->dry_run && record_is_current(head, change->draft))
            continue;
        status result = change->dry_run ? OK : vault_refresh(v);
        if (result == OK)
            result = rekey_if_affected(change, v, &(rekey_options){0}, out);
        if (result != OK)
            return failure(result, "vault %s is accepted, but not rekeyed: %s. Repeat the command to finish",
                           vault_head(v)->name, status_message());
    }
    return OK;
}

static unendorsed describe_accepted(const candidate *c, const team_roster *roster) {
    unendorsed item = c->about;
    if (item.is_snapshot)
        return item;
    item.deletes_vault = c->key_record->deleted;
    if (!item.deletes_vault) {
        item.read_policy = describe_read_policy(c->key_record, roster);
        item.write_policy = describe_write_policy(c->key_record, roster);
    }
    return item;
}

static STATUS accept_found(roster_change *change, const edit_args *args, acceptance_report *out) {
    TRY(roster_change_apply(change, edit_accept, args));
    out->remaining.n = 0;
    vec_each (c, &args->found->candidates) {
        if (c->is_named)
            vec_add(&out->accepted, describe_accepted(c, change->s->roster));
        else if (c->was_valid)
            vec_add(&out->remaining, c->about);
    }
    return rekey_named_vaults(change, args->found, &out->rekeyed);
}

static STATUS accept_all(roster_change *change, const edit_args *args, acceptance_report *out) {
    TRY(accept_found(change, args, out));
    vec_each (name, &args->found->names)
        if ((name->is_vault || name->is_snapshot) && !name->needs_endorsement)
            notice(NOTICE_INFO, "%s %s is valid already", name->is_vault ? "vault" : "snapshot", name->text);
    /* A second round looks at the snapshots of the vaults that the first has opened. */
    if (args->found->reopens_a_vault && !change->dry_run)
        TRY(accept_found(change, args, out));
    return OK;
}

status accept_unendorsed(roster_change *change, const strings *names, records_in_store stored,
                         acceptance_report *out) {
    if (names->n == 0)
        return failure(ERR_USAGE, "name the snapshots or vaults to accept. See: reed check");
    SCOPED(findings) found = {0};
    change->expects_damage = true;
    status_saved outcome;
    status_save(&outcome,
                accept_all(change, &(edit_args){.names = names, .stored = stored, .found = &found}, out));
    if (out->accepted.n)
        warning("a signature does not prove its date: whoever has the keys of a revoked member could have "
                "signed this after the revocation. Look at the policies of each key record, and at what a "
                "snapshot holds, before you rely on them");
    return status_restore(&outcome);
}
