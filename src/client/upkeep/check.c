/* A check has three stages. The server checks its stores, after which a repair issues lost keyrings again
 * and replaces lost packages. The client then verifies each vault, and looks at whatever several snapshots
 * share only once. Only if either found something bad, the client walks every snapshot again to trace which
 * files the damage reaches.
 */
#include "client/upkeep/check.h"

#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/read/chunk_walk.h"
#include "client/read/fetcher.h"
#include "client/requests.h"
#include "client/upkeep/doubtful.h"
#include "client/upkeep/keyring_repair.h"
#include "client/upkeep/mend.h"
#include "client/upkeep/sample.h"
#include "client/upkeep/sites.h"
#include "crypto/sha256.h"

enum {
    CHUNKS_IN_MEMORY = 1 << 17,
    MOST_FILES_LISTED = 1000,
};

typedef enum { CHUNK_WHOLE = 1, CHUNK_UNREADABLE, CHUNK_STORED_WRONG } chunk_verdict;

typedef struct {
    const check_options *options;
    const vault *v; /* that is being verified or traced */
    check_report *report;

    /* What was found bad. While a fetcher runs, the lock guards these and the report. */
    pthread_mutex_t lock;
    bool any_bad;
    digests bad_pieces; /* those that the server named */
    diskmap bad_ids;    /* the same, and the snapshots that it named */
    diskmap verdicts; /* from the vault's key for a chunk to a chunk_verdict, for those that were in doubt */
    bool any_substituted; /* a chunk of a bad package was read all the same */
    bool has_substitutions;

    /* The chunks that need no second look. */
    diskmap seen;
    idmap seen_chunks; /* the first ones are kept in memory, which is faster */

    /* For verifying. */
    package_sample sample;
    idmap in_doubt; /* the packages that are in every sample */
    fetcher *fetcher;

    /* For tracing. */
    damaged_snapshot *current;
    diskmap lacking; /* from a vault and a bad chunk's fingerprint to the ids of the snapshots that lack it */
} checker;

static void checker_free(checker *c) {
    diskmap_free(&c->bad_ids);
    diskmap_free(&c->verdicts);
    free(c->bad_pieces.at);
    diskmap_free(&c->seen);
    idmap_free(&c->seen_chunks);
    idmap_free(&c->in_doubt);
    diskmap_free(&c->lacking);
}

void check_report_free(check_report *report) {
    strings_free(&report->problems);
    free(report->dispersal.sites.at);
    strings_free(&report->keyrings_issued);
    vec_each (damaged, &report->damaged)
        strings_free(&damaged->files);
    free(report->damaged.at);
}

static STATUS id_set_add(diskmap *set, const digest *id) {
    return diskmap_put(set, SPAN_OF(*id), span_text(""));
}

static STATUS id_set_has(diskmap *set, const digest *id, bool *out) {
    return diskmap_get(set, SPAN_OF(*id), NULL, out);
}

static STATUS note_bad(checker *c, const digest *id) {
    c->any_bad = true;
    return id_set_add(&c->bad_ids, id);
}

/* Two extents can name one package and differ in their fingerprint, place or stub, and then only one of them
 * may be right. So all of these go into the key. */
static digest key_of_chunk(const checker *c, const extent *chunk) {
    const chunk_ref *ref = &chunk->chunk;
    uint64_t words[4] = {digest_prefix(&ref->package) ^ digest_prefix(&c->v->id),
                         digest_prefix(&ref->fingerprint) ^ chunk->size,
                         (uint64_t)ref->bundle_size << 32 | ref->offset};
    memcpy(&words[3], ref->stub.b + sizeof ref->stub.b - sizeof *words, sizeof *words);
    digest key;
    memcpy(&key, words, sizeof key);
    return key;
}

/* The first stage: the server's check. */

/* An operator has no key for most vaults, so of those only the server's sample says anything. Release 1.0
 * does not tell what that was drawn from. */
static STATUS ask_for_check(checker *c, session *s, const check_request *request, check_reply *reply) {
    bool is_operator = member_is_staff(s->self) && !member_is_admin(s->self);
    if (is_operator && package_sample_is_random(&c->sample)) {
        status result = ask_check_sample(s->storage, request, &c->report->server_sample, reply);
        if (result != ERR_USAGE)
            return result;
    }
    return ask_check(s->storage, request, reply);
}

static STATUS check_on_server(checker *c, session *s) {
    check_request request = {.repair = c->options->repair,
                             .parts = c->options->parts,
                             .part = c->options->part,
                             .per_million = c->options->per_million,
                             .despite_loss = c->options->despite_loss};
    SCOPED(check_reply) reply = {0};
    progress_begin("checking the store", 0, false);
    status result = ask_for_check(c, s, &request, &reply);
    progress_end();
    TRY(result);

    check_report *report = c->report;
    report->snapshots = reply.snapshots;
    report->pieces_read = reply.pieces_read;
    report->bytes_read = reply.bytes_read;
    report->repaired = reply.repaired;
    report->problem_count = reply.problem_count;
    vec_each (problem, &reply.problems)
        strings_add(&report->problems, *problem);
    report->dispersal = reply.dispersal;
    reply.dispersal = (checked_dispersal){0};
    vec_each (id, &reply.bad_pieces) {
        vec_add(&c->bad_pieces, *id);
        TRY(note_bad(c, id));
    }
    vec_each (id, &reply.damaged_snapshots)
        TRY(note_bad(c, id));
    return OK;
}

/* The second stage: verifying with the keys. */

static STATUS note_verdict(checker *c, const extent *chunk, uint8_t verdict) {
    digest key = key_of_chunk(c, chunk);
    return diskmap_put(&c->verdicts, SPAN_OF(key), SPAN_OF(verdict));
}

static status on_chunk_fetched(void *context, const fetch_item *item) {
    checker *c = context;
    LOCK(&c->lock);
    progress_add(item->x.size);
    if (item->fault == fetch_stopped)
        return OK;
    if (item->fault) {
        c->any_bad = true;
        return note_verdict(c, &item->x, item->stored_wrong ? CHUNK_STORED_WRONG : CHUNK_UNREADABLE);
    }
    c->report->chunks_verified++;
    if (!c->has_substitutions || !idmap_get(&c->in_doubt, &item->x.chunk.package))
        return OK;
    c->any_substituted = true;
    return note_verdict(c, &item->x, CHUNK_WHOLE);
}

static STATUS note_chunk_seen(checker *c, const extent *chunk, bool *is_new) {
    digest key = key_of_chunk(c, chunk);
    *is_new = !idmap_get(&c->seen_chunks, &key);
    if (!*is_new)
        return OK;
    if (c->seen_chunks.n >= CHUNKS_IN_MEMORY)
        return diskmap_add(&c->seen, SPAN_OF(key), is_new);
    idmap_put(&c->seen_chunks, &key, c);
    return OK;
}

static status verify_chunk(void *context, const entry *file, const extent *chunk) {
    checker *c = context;
    const digest *package = &chunk->chunk.package;
    (void)file;
    bool is_wanted = package_sample_has(&c->sample, &c->v->id, package) || idmap_get(&c->in_doubt, package);
    if (!is_wanted && !package_sample_is_random(&c->sample))
        return OK;
    bool is_new;
    TRY(note_chunk_seen(c, chunk, &is_new));
    if (!is_new)
        return OK;
    package_sample_count(&c->sample, chunk);
    return is_wanted ? fetcher_add(c->fetcher, chunk, NULL, 0) : OK;
}

/* Tracing will find the path again, in every snapshot that has it. */
static status note_damage(void *context, const char *path) {
    checker *c = context;
    (void)path;
    LOCK(&c->lock);
    c->any_bad = true;
    return OK;
}

/* What stays damaged is still reported, so a failure here only costs a warning. */
static STATUS mend(checker *c, vault *v, const digests *doubtful) {
    replacement_report replaced = {0};
    status result = mend_vault(v, doubtful, &replaced);
    c->report->packages_replaced += replaced.retired;
    if (result == ERR_INTERRUPTED)
        return result;
    if (result != OK)
        warning("the lost data of vault %s cannot be replaced: %s", vault_head(v)->name, status_message());
    return OK;
}

static STATUS mend_vaults(checker *c, const history *h) {
    vec_each (v, &h->vaults) {
        AUTO_FREE digests doubtful = {0};
        TRY(list_doubtful_packages(v, &c->bad_pieces, &doubtful));
        TRY(mend(c, v, &doubtful));
    }
    return OK;
}

static STATUS verify_vault(checker *c, const history *h, vault *v) {
    AUTO_FREE digests doubtful = {0};
    TRY(list_doubtful_packages(v, &c->bad_pieces, &doubtful));
    idmap_free(&c->in_doubt);
    vec_each (package, &doubtful)
        idmap_put(&c->in_doubt, package, c);
    diskmap_free(&c->seen);
    idmap_free(&c->seen_chunks);
    c->v = v;
    OWNED(fetcher) fetch = fetcher_new(v, false, on_chunk_fetched, c);
    c->fetcher = fetch;
    SCOPED(chunk_walk) walk = {.visit = verify_chunk, .damaged = note_damage, .context = c};
    vec_each (item, &h->items) {
        if (item->v != v)
            continue;
        TRY(chunk_walk_snapshot(&walk, item));
        if (item->opened)
            c->report->snapshots_opened++;
    }
    return fetcher_drain(fetch);
}

static STATUS verify_vaults(checker *c, const history *h) {
    status result = OK;
    progress_begin("checking the snapshots", 0, true);
    for (size_t i = 0; i < h->vaults.n && result == OK; i++)
        result = verify_vault(c, h, &h->vaults.at[i]);
    progress_end();
    return result;
}

/* The third stage: tracing the damage to snapshots and files, oldest snapshot first. */

static digest chunk_in_vault(const checker *c, const extent *chunk) {
    return SHA256_OF(span_text(c->current->vault), SPAN_OF(chunk->chunk.fingerprint));
}

static STATUS note_chunk_lacking(checker *c, const extent *chunk) {
    digest key = chunk_in_vault(c, chunk);
    SCOPED(buf) ids = {0};
    bool found;
    TRY(diskmap_get(&c->lacking, SPAN_OF(key), &ids, &found));
    bool is_listed = ids.n && memcmp(ids.p + ids.n - sizeof(digest), &c->current->id, sizeof(digest)) == 0;
    if (is_listed)
        return OK;
    buf_value(&ids, c->current->id);
    return diskmap_put(&c->lacking, SPAN_OF(key), buf_span(&ids));
}

/* In format 1, healing makes the lost package again. If a later backup has stored its chunk in another
 * package, as it does with another version of zstd, all further backups use that one, and the lost one never
 * comes back. */
static STATUS note_chunk_intact(checker *c, const extent *chunk) {
    digest key = chunk_in_vault(c, chunk);
    SCOPED(buf) ids = {0};
    bool found;
    TRY(diskmap_get(&c->lacking, SPAN_OF(key), &ids, &found));
    if (ids.n == 0)
        return OK;
    for (size_t at = 0; at < ids.n; at += sizeof(digest))
        vec_each (earlier, &c->report->damaged)
            if (memcmp(&earlier->id, ids.p + at, sizeof earlier->id) == 0)
                earlier->beyond_healing = true;
    return diskmap_put(&c->lacking, SPAN_OF(key), span_text(""));
}

/* A chunk that was not read is as bad as its package. */
static STATUS judge_chunk(checker *c, const extent *chunk, chunk_verdict *verdict) {
    digest key = key_of_chunk(c, chunk);
    SCOPED(buf) noted = {0};
    bool was_read, is_bad;
    TRY(diskmap_get(&c->verdicts, SPAN_OF(key), &noted, &was_read));
    TRY(id_set_has(&c->bad_ids, &chunk->chunk.package, &is_bad));
    *verdict = is_bad ? CHUNK_UNREADABLE : CHUNK_WHOLE;
    if (was_read)
        *verdict = (chunk_verdict)noted.p[0];
    return OK;
}

/* The walk passes a file with ERR_DAMAGED to list_damaged_path, which needs no message. */
static status trace_chunk(void *context, const entry *file, const extent *chunk) {
    checker *c = context;
    chunk_verdict verdict;
    (void)file;
    TRY(judge_chunk(c, chunk, &verdict));
    if (c->has_substitutions)
        return verdict == CHUNK_WHOLE ? OK : ERR_DAMAGED;
    if (verdict == CHUNK_WHOLE)
        return note_chunk_intact(c, chunk);
    c->current->beyond_healing |= verdict == CHUNK_STORED_WRONG;
    TRY(note_chunk_lacking(c, chunk));
    return ERR_DAMAGED;
}

static status list_damaged_path(void *context, const char *path) {
    const checker *c = context;
    damaged_snapshot *damaged = c->current;
    if (strcmp(path, "/") == 0) {
        damaged->root_is_lost = true;
        damaged->beyond_healing = true;
    }
    if (damaged->file_count < MOST_FILES_LISTED)
        strings_add(&damaged->files, path);
    damaged->file_count++;
    return OK;
}

static STATUS still_exists(const history_item *item, bool *out) {
    SCOPED(history) present = {.scope = ALL_SNAPSHOTS};
    TRY(history_add(&present, item->v));
    *out = false;
    vec_each (other, &present.items)
        if (digest_equal(&other->root.id, &item->root.id))
            *out = true;
    return OK;
}

/* Adds the snapshot to the report, and takes it out again if it turns out to be whole. */
static STATUS trace_snapshot(checker *c, chunk_walk *walk, const history_item *item) {
    damaged_snapshot *damaged = vec_push(&c->report->damaged);
    damaged->id = item->root.id;
    memcpy(damaged->vault, vault_head(item->v)->name, sizeof damaged->vault);
    c->current = damaged;
    c->v = item->v;

    bool named_by_server;
    TRY(id_set_has(&c->bad_ids, &damaged->id, &named_by_server));
    TRY(chunk_walk_snapshot(walk, item));
    /* The server cannot see into substitutions. If it has named all the bad pieces, the walk knows better. */
    if (item->opened && c->any_substituted && c->bad_pieces.n < CHECK_MAX_BAD_PIECES)
        named_by_server = false;

    /* A snapshot that was forgotten and pruned during the check is not damaged. */
    bool is_damaged = false;
    if (named_by_server || damaged->file_count)
        TRY(still_exists(item, &is_damaged));
    if (!is_damaged) {
        strings_free(&damaged->files);
        c->report->damaged.n--;
    }
    return OK;
}

static STATUS trace_damage(checker *c, const history *h) {
    SCOPED(chunk_walk) walk = {
        .visit = trace_chunk, .damaged = list_damaged_path, .context = c, .enters_every_directory = true};
    status result = OK;
    progress_begin("tracing the damage", h->items.n, false);
    for (size_t i = 0; i < h->items.n && result == OK; i++) {
        result = trace_snapshot(c, &walk, &h->items.at[i]);
        progress_add(1);
    }
    progress_end();
    return result;
}

static STATUS load_snapshots(session *s, check_report *report, history *out) {
    TRY(history_load(s, NULL, may_inspect, out));
    if (out->damaged) {
        report->problem_count++;
        report->has_unverified = true;
        vec_add(&report->problems, xprintf("%zu vaults or snapshots do not verify", out->damaged));
    }
    vec_each (item, &out->items) {
        if (!history_item_is_readable(item))
            continue;
        /* A damaged summary or key state must not keep the rest from being checked. Tracing reports it. */
        status result = history_open(item);
        if (result != ERR_DAMAGED)
            TRY(result);
    }
    return OK;
}

status check_run(session *s, const check_options *options, check_report *out) {
    out->is_of_mirror = connection_is_to_mirror(s->connection, NULL);
    SCOPED(checker) c = {.options = options, .report = out, .lock = PTHREAD_MUTEX_INITIALIZER};
    package_sample_begin(&c.sample, options->part, options->parts, options->per_million);
    SCOPED(history) h = {.scope = ALL_SNAPSHOTS};
    TRY(check_on_server(&c, s));
    if (options->repair)
        TRY(repair_keyrings(s, options->authority, out));
    TRY(load_snapshots(s, out, &h));
    c.has_substitutions = session_format(s) >= FORMAT_2;
    out->has_substitutions = c.has_substitutions;
    if (options->repair)
        TRY(mend_vaults(&c, &h));
    if (options->repair && sites_are_whole(&out->dispersal))
        TRY(end_deferred_rekeys(&h.vaults));
    TRY(verify_vaults(&c, &h));
    if (package_sample_is_random(&c.sample))
        out->own_sample = (sample_extent){.bytes = c.sample.data.bytes,
                                          .fewest_damaged = population_fewest_damaged(&c.sample.data)};
    return c.any_bad ? trace_damage(&c, &h) : OK;
}

/* The server words its problems as text, each with its remedy. */
static bool has_problem_with(const check_report *report, const char *words) {
    vec_each (problem, &report->problems)
        if (strstr(*problem, words))
            return true;
    return false;
}

const char *check_advice(const check_report *report) {
    if (report->damaged.n == 0)
        return NULL;
    if (has_problem_with(report, "unreadable just now"))
        return "See to the disk or the service, and check again before you forget anything";
    if (lacks_a_site(&report->dispersal) || has_problem_with(report, "--despite-loss"))
        return "Bring back the stores that are gone, and check again before you forget anything";
    bool may_heal = false;
    vec_each (damaged, &report->damaged)
        may_heal |= !damaged->beyond_healing;
    if (may_heal && report->has_substitutions)
        return "Back up the same data again, which makes a whole snapshot and mends the older ones that have "
               "it. "
               "Then have the vault's owner run reed repair, and forget those that it still names";
    if (may_heal)
        return "Back up the same data again, which makes a whole snapshot. That may mend the older ones "
               "too; forget those that check still names";
    return "New backups do not use the damaged data";
}

status check_outcome(const check_options *options, const check_report *report) {
    if (report->is_of_mirror && (report->problem_count || report->damaged.n))
        return failure(ERR_DAMAGED, "the mirror is damaged. Check the live repository, and mend the mirror "
                                    "from it with: reed mirror --verify");
    const char *about_unverified = "";
    if (report->has_unverified)
        about_unverified =
            ". What does not verify only because its signer was revoked, an admin can vouch for "
            "with: reed repair --accept SNAPSHOT|VAULT";
    if (report->has_lost_keyrings)
        return failure(
            ERR_DAMAGED,
            "keyrings are lost. An admin with the authority can issue them again with: reed repair%s",
            about_unverified);
    if (has_problem_with(report, "reed recover"))
        return failure(ERR_DAMAGED,
                       "the repository is damaged in a way that a repair does not mend. Run reed recover, "
                       "and then check again%s",
                       about_unverified);
    if (report->damaged.n == 0 && lacks_a_site(&report->dispersal))
        return failure(ERR_DAMAGED,
                       "not every store is in use. Bring it back or replace it by an empty one, and "
                       "have an admin or an operator run: reed repair");
    if (options->repair) {
        if (report->problem_count > report->repaired)
            return failure(ERR_DAMAGED, "some of the damage above cannot be repaired from here%s",
                           about_unverified);
        return OK;
    }
    if (report->problem_count && report->damaged.n == 0)
        return failure(ERR_DAMAGED, "the repository is damaged. Run reed repair%s", about_unverified);
    if (report->problem_count)
        return failure(ERR_DAMAGED,
                       "the repository is damaged. Run reed repair, and then back up the same data again%s",
                       about_unverified);
    if (report->damaged.n)
        return failure(ERR_DAMAGED, "damage hurts %s. %s", counted(report->damaged.n, "snapshot").s,
                       check_advice(report));
    return OK;
}
