/* The files of a mirror that the source's state no longer calls for.
 *
 * Only what an entry has deleted on purpose is deleted. What the source has lost is set aside, since the
 * mirror may have the last copy. Anything else stays. */
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "journal/change.h"
#include "journal/log.h"
#include "server/mirror/pass.h"

#define SET_ASIDE_MAX_BYTES (64 * MIB)
enum { ENTRIES_AT_ONCE = 16, REMOVALS_AT_ONCE = 512 };

typedef enum { FATE_UNKNOWN, FATE_WRITTEN, FATE_DELETED, FATE_LOST, FATE_REKEYED } fate_kind;

/* The key of FATE_REKEYED is a vault's id, and that of the others a name. */
typedef struct {
    fate_kind kind;
    uint32_t entry;
} fate;

static STATUS get_fate(mirror_pass *pass, span key, fate *out) {
    SCOPED(buf) value = {0};
    bool found;
    TRY(diskmap_get(&pass->fates, key, &value, &found));
    reader in = reader_of(buf_span(&value));
    rd_value(&in, *out);
    return OK;
}

typedef struct {
    mirror_pass *pass;
    const journal *from;
    const listed_entry *first; /* of those that are being read */
    journal_entry entries[ENTRIES_AT_ONCE];
    status outcomes[ENTRIES_AT_ONCE];
    uint32_t number;   /* of the entry whose changes are being noted */
    blob_name dropped; /* by the last change of that entry that dropped a blob */
} entry_scan;

static void entry_scan_free(entry_scan *scan) {
    for (size_t i = 0; i < ENTRIES_AT_ONCE; i++)
        journal_entry_free(&scan->entries[i]);
}

static STATUS set_fate(entry_scan *scan, span key, fate_kind kind) {
    fate chosen = {.kind = kind, .entry = scan->number};
    return diskmap_put(&scan->pass->fates, key, SPAN_OF(chosen));
}

static status note_change(void *context, const change *c) {
    entry_scan *scan = context;
    switch (c->kind) {
    case CHANGE_FILE:
        return set_fate(scan, span_text(c->name.s), FATE_WRITTEN);
    case CHANGE_DISCARD:
        if (c->tag)
            TRY(set_fate(scan, span_text(layout_tagged_spare(c->name.s, c->tag).s), FATE_DELETED));
        return set_fate(scan, span_text(c->name.s), FATE_DELETED);
    case CHANGE_DROP_BLOB:
        scan->dropped = c->name;
        return set_fate(scan, span_text(c->name.s), FATE_DELETED);
    case CHANGE_STRAY:
        return set_fate(scan, span_text(c->name.s), FATE_DELETED);
    case CHANGE_LOSS:
        /* A rewrite drops a blob, and then moves or gives up each of its pieces. */
        return c->old_blob || !scan->dropped.s[0] ? OK
                                                  : set_fate(scan, span_text(scan->dropped.s), FATE_LOST);
    case CHANGE_REKEY_END:
        return set_fate(scan, SPAN_OF(c->hash), FATE_REKEYED);
    case CHANGE_DATA_REKEY:
        if (!c->flag)
            scan->pass->last_data_rekey = scan->number;
        return OK;
    default:
        return OK;
    }
}

static status fetch_entry(void *context, size_t i) {
    entry_scan *scan = context;
    scan->outcomes[i] = log_read(scan->from, scan->first[i].number, &scan->first[i].hash, &scan->entries[i]);
    return is_missing_or_damaged(scan->outcomes[i]) ? OK : scan->outcomes[i];
}

/* An entry that cannot be read deletes nothing. Copying the entries finds out whether it is needed. */
static STATUS scan_entries(mirror_pass *pass, entry_naming naming, uint32_t first) {
    uint32_t last = naming == CURRENT_NAMING ? pass->position.number : pass->position.line.start - 1;
    SCOPED(entry_scan) scan = {.pass = pass, .from = pass->from[naming]};
    AUTO_FREE entry_listing listing = {0};
    if (first <= last)
        TRY(log_list(scan.from, first, NULL, &listing, NULL));
    while (log_newest(&listing) > last)
        listing.n--;
    for (size_t at = 0; at < listing.n; at += ENTRIES_AT_ONCE) {
        size_t count = LESSER(listing.n - at, (size_t)ENTRIES_AT_ONCE);
        scan.first = &listing.at[at];
        TRY(run_in_parallel(count, store_parallel_calls(pass->source->keys), fetch_entry, &scan));
        for (size_t i = 0; i < count; i++) {
            scan.number = scan.first[i].number;
            scan.dropped = (blob_name){0};
            if (scan.outcomes[i] == OK)
                TRY(changes_each(scan.entries[i].changes, note_change, &scan));
        }
        TRY(check_cancelled());
    }
    return OK;
}

static STATUS scan_from(mirror_pass *pass, uint32_t first) {
    TRY(scan_entries(pass, EARLIER_NAMING, first));
    return scan_entries(pass, CURRENT_NAMING, first);
}

/* A recovery leaves out what it cannot find, and no change tells of that. */
static bool has_new_line(const mirror_pass *pass) {
    return pass->position.line.start > GREATER(pass->head.cleaned, 1U);
}

static STATUS is_leftover(mirror_pass *pass, const char *name, bool *leftover) {
    parsed_name parsed = layout_parse(name);
    bool is_content = layout_is_small_file(parsed.kind) || layout_holds_pieces(name);
    bool is_wanted = true;
    if (is_content && parsed.kind != BLOB_FOREIGN && !parsed.set_aside)
        TRY(diskmap_get(&pass->wanted, span_text(name), NULL, &is_wanted));
    *leftover = !is_wanted;
    return OK;
}

static status note_if_unexplained(mirror_pass *pass, const char *name, uint64_t size, void *any) {
    (void)size;
    bool leftover;
    fate found;
    TRY(is_leftover(pass, name, &leftover));
    if (!leftover)
        return OK;
    TRY(get_fate(pass, span_text(name), &found));
    *(bool *)any |= found.kind == FATE_UNKNOWN;
    return OK;
}

/* A slower update may have put a file after the clean-up that should have deleted it. Then all entries are
 * read.
 */
status read_fates(mirror_pass *pass) {
    bool any_unexplained = false;
    if (pass->head.entry)
        TRY(scan_from(pass, pass->head.cleaned + 1));
    TRY(target_each(pass, note_if_unexplained, &any_unexplained));
    bool has_read_all = pass->head.entry && pass->head.cleaned == 0;
    return any_unexplained && !has_read_all ? scan_from(pass, 1) : OK;
}

status was_written_lately(mirror_pass *pass, const char *name, bool *was_written) {
    fate found;
    TRY(get_fate(pass, span_text(name), &found));
    *was_written = !pass->head.entry || has_new_line(pass) ||
                   (found.kind == FATE_WRITTEN && found.entry > pass->head.cleaned);
    return OK;
}

typedef enum { KEEP_FILE, REMOVE_FILE, SET_FILE_ASIDE } verdict;

/* What was lost before a rekey must not outlive it, or a revocation would not reach the mirror. A shared
 * container stays while anything is lost, since it may have another vault's last copy. */
static STATUS is_outdated_by_rekey(mirror_pass *pass, const parsed_name *name, uint32_t lost_at,
                                   bool *outdated) {
    fate rekey;
    TRY(get_fate(pass, SPAN_OF(name->vault), &rekey));
    bool is_rekeyed = rekey.entry > GREATER(lost_at, pass->head.cleaned);
    bool is_data_rekeyed = pass->last_data_rekey > GREATER(lost_at, pass->head.cleaned);
    if (name->kind == BLOB_CONTAINER)
        *outdated = is_data_rekeyed && !pass->has_lost_pieces;
    else if (name->kind == BLOB_WRAPPED)
        *outdated = is_data_rekeyed && is_rekeyed;
    else
        *outdated = is_rekeyed && (name->kind == BLOB_PACK || name->kind == BLOB_STATE);
    return OK;
}

/* `lost_at` is the entry that shows the loss of a file that is to be set aside. */
static STATUS decide_leftover(mirror_pass *pass, const char *name, verdict *out, uint32_t *lost_at) {
    parsed_name parsed = layout_parse(name);
    fate found;
    TRY(get_fate(pass, span_text(name), &found));
    *out = REMOVE_FILE;
    if (found.kind == FATE_DELETED || (found.kind == FATE_LOST && !pass->has_lost_pieces))
        return OK;
    if (found.kind != FATE_LOST && !has_new_line(pass)) {
        *out = KEEP_FILE;
        return OK;
    }
    /* A recovery may have given the file another spare. */
    bool has_successor = false, outdated;
    if (parsed.is_spare)
        TRY(diskmap_get(&pass->wanted, span_text(layout_original(name).s), NULL, &has_successor));
    *lost_at = found.kind == FATE_LOST ? found.entry : pass->position.line.start;
    TRY(is_outdated_by_rekey(pass, &parsed, *lost_at, &outdated));
    if (!has_successor && !outdated)
        *out = SET_FILE_ASIDE;
    return OK;
}

static STATUS decide(mirror_pass *pass, const char *name, verdict *out, uint32_t *lost_at) {
    bool leftover, is_outdated = false;
    TRY(is_leftover(pass, name, &leftover));
    if (leftover)
        return decide_leftover(pass, name, out, lost_at);
    parsed_name parsed = layout_parse(name);
    size_t stem = layout_unfinished_stem(name);
    if (stem != SIZE_MAX) {
        /* A put that loses its temporary file starts again. */
        AUTO_FREE char *intended_name = xstrndup(name, stem);
        is_outdated = layout_parse(intended_name).kind != BLOB_FOREIGN;
    } else if (parsed.set_aside) {
        TRY(is_outdated_by_rekey(pass, &parsed, 0, &is_outdated));
    } else {
        is_outdated = parsed.kind == BLOB_START && parsed.number < pass->position.line.start;
    }
    *out = is_outdated ? REMOVE_FILE : KEEP_FILE;
    return OK;
}

static status count_file(mirror_pass *pass, const char *name, uint64_t size, void *context) {
    leftover_totals *totals = context;
    verdict chosen;
    uint32_t lost_at = 0;
    TRY(decide(pass, name, &chosen, &lost_at));
    parsed_name parsed = layout_parse(name);
    if (parsed.kind == BLOB_FOREIGN || parsed.set_aside)
        return OK;
    totals->takes_data_or_keys |=
        chosen != KEEP_FILE && (layout_holds_pieces(name) || parsed.kind == BLOB_STATE);
    if (!layout_holds_pieces(name))
        return OK;
    bool is_new;
    TRY(diskmap_get(&pass->checked, span_text(name), NULL, &is_new));
    if (!is_new || pass->plan->verify)
        totals->lost_bytes.of += size;
    if (chosen == SET_FILE_ASIDE && lost_at > pass->head.entry && pass->has_lost_pieces)
        totals->lost_bytes.deleted += size;
    return OK;
}

status count_leftovers(mirror_pass *pass, leftover_totals *out) {
    *out = (leftover_totals){0};
    return target_each(pass, count_file, out);
}

typedef struct {
    mirror_pass *pass;
    strings batch;
    uint64_t kept_aside; /* from earlier updates */
} removals;

static void removals_free(removals *due) {
    strings_free(&due->batch);
}

static status remove_one(void *context, size_t index) {
    const removals *due = context;
    return store_remove(due->pass->target->home, due->batch.at[index]);
}

static STATUS remove_batch(removals *due) {
    if (due->batch.n == 0)
        return OK;
    TRY(target_require_unchanged(due->pass));
    TRY(run_in_parallel(due->batch.n, pass_threads(due->pass), remove_one, due));
    vec_each (name, &due->batch)
        TRY(target_note_removed(due->pass, *name));
    strings_free(&due->batch);
    return OK;
}

/* Both copies of a small file go under one name. It may be the authority, so it is private. */
static STATUS copy_aside(mirror_pass *pass, const char *name) {
    SCOPED(buf) bytes = {0};
    blob_name aside = layout_damaged(layout_original(name).s);
    bool is_new;
    TRY(diskmap_add(&pass->checked, span_text(aside.s), &is_new));
    if (!is_new)
        return OK;
    status result = store_get(pass->target->home, name, SET_ASIDE_MAX_BYTES, &bytes);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    pass->report->files_set_aside++;
    return store_put_private(pass->target->home, aside.s, buf_span(&bytes));
}

static status clear_file(mirror_pass *pass, const char *name, uint64_t size, void *context) {
    removals *due = context;
    verdict chosen;
    uint32_t lost_at;
    TRY(decide(pass, name, &chosen, &lost_at));
    if (chosen == KEEP_FILE) {
        due->kept_aside += layout_parse(name).set_aside;
        return OK;
    }
    if (chosen == SET_FILE_ASIDE) {
        TRY(copy_aside(pass, name));
    } else {
        pass->report->files_removed++;
        pass->report->bytes_removed += size;
    }
    strings_add(&due->batch, name);
    return due->batch.n < REMOVALS_AT_ONCE ? OK : remove_batch(due);
}

status clear_leftovers(mirror_pass *pass) {
    SCOPED(removals) due = {.pass = pass};
    TRY(target_each(pass, clear_file, &due));
    TRY(remove_batch(&due));
    uint64_t aside = due.kept_aside + pass->report->files_set_aside;
    if (aside)
        warning(
            "the mirror keeps %s that the source has lost, under damaged/. Delete that folder once nothing "
            "in it is needed",
            counted(aside, "file").s);
    return OK;
}
