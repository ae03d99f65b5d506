#include "journal/log.h"

#include "base/text.h"
#include "journal/envelope.h"
#include "journal/mirror_head.h"
#include "journal/reserve.h"
#include "store/dispersal/dispersal.h"

blob_name log_name(const journal *j, uint32_t number, const digest *hash, entry_copy copy) {
    blob_name first = layout_entry(number, j->has_single_writer ? hash : NULL);
    return copy == FIRST_COPY ? first : layout_spare(first.s);
}

/* The two listings and the read of a log_list, which run side by side. */
typedef struct {
    const journal *journal;
    uint32_t from;
    entry_listing found[COPY_COUNT];
    const journal_position *own;
    bool has_own;
} log_search;

static void log_search_free(log_search *search) {
    free(search->found[FIRST_COPY].at);
    free(search->found[SECOND_COPY].at);
}

static status note_listed(void *context, const store_item *item) {
    log_search *search = context;
    parsed_name name = layout_parse(item->name);
    blob_kind expected = search->journal->has_single_writer ? BLOB_HASHED_ENTRY : BLOB_ENTRY;
    if (name.kind != expected || name.number == 0)
        return OK;
    entry_copy copy = name.is_spare ? SECOND_COPY : FIRST_COPY;
    listed_entry *listed = vec_push(&search->found[copy]);
    *listed = (listed_entry){.number = name.number, .hash = name.hash};
    listed->has[copy] = true;
    return OK;
}

/* An entry may be large, and its hash is at its start. */
static STATUS look_for_own(log_search *search) {
    const journal *j = search->journal;
    blob_name name = log_name(j, search->own->number, &search->own->hash, SECOND_COPY);
    digest stated;
    store_stretch checksum = {.to = stated.b, .n = sizeof stated};
    status result = store_read(j->keys, name.s, ENVELOPE_CHECKSUM_OFFSET, &checksum, 1);
    search->has_own = result == OK && digest_equal(&stated, &search->own->hash);
    if (result == OK && !search->has_own && store_is_dispersed(j->keys)) {
        /* One site may be lying, which only the whole entry can show. */
        SCOPED(journal_entry) whole = {0};
        result = log_read_copy(j, search->own->number, &search->own->hash, SECOND_COPY, &whole);
        search->has_own = result == OK && digest_equal(&whole.hash, &search->own->hash);
    }
    return is_unreadable_entry(result) ? OK : result;
}

static status run_search_task(void *context, size_t index) {
    log_search *search = context;
    if (index == COPY_COUNT)
        return look_for_own(search);
    blob_name prefix = layout_prefix(BLOB_ENTRY, NULL);
    blob_name from = layout_entry(search->from, NULL);
    if (index == SECOND_COPY) {
        prefix = layout_spare(prefix.s);
        from = layout_spare(from.s);
    }
    return store_list_from(search->journal->keys, prefix.s, from.s, note_listed, search);
}

static int compare_listed(const void *a, const void *b) {
    const listed_entry *x = a, *y = b;
    return x->number != y->number ? ORDER(x->number, y->number) : digest_compare(&x->hash, &y->hash);
}

static void merge_copies(log_search *search, entry_listing *out) {
    entry_listing *all = &search->found[FIRST_COPY];
    vec_each (second, &search->found[SECOND_COPY])
        vec_add(all, *second);
    vec_sort(all, compare_listed);
    out->n = 0;
    vec_each (copy, all) {
        if (out->n == 0 || compare_listed(&out->at[out->n - 1], copy) != 0)
            *vec_push(out) = (listed_entry){.number = copy->number, .hash = copy->hash};
        for (size_t i = 0; i < COPY_COUNT; i++)
            out->at[out->n - 1].has[i] |= copy->has[i];
    }
}

status log_list(const journal *j, uint32_t from, const journal_position *own, entry_listing *out,
                bool *has_own) {
    SCOPED(log_search) search = {.journal = j, .from = from, .own = own};
    size_t tasks = own ? COPY_COUNT + 1 : COPY_COUNT;
    /* A mirror's head is read first, so that the listing has every entry up to it. */
    uint32_t last = UINT32_MAX;
    if (j->is_mirror)
        TRY(mirror_newest_entry(j->keys, &last));
    TRY(run_in_parallel(tasks, store_parallel_calls(j->keys), run_search_task, &search));
    merge_copies(&search, out);
    if (own)
        *has_own = search.has_own;
    if (j->keys->abilities.caches_listings)
        TRY(log_probe(j, from ? from - 1 : 0, out));
    while (log_newest(out) > last)
        out->n--;
    return OK;
}

status log_probe(const journal *j, uint32_t after, entry_listing *listing) {
    /* A single writer's names cannot be guessed, and it sees its own entries. */
    if (j->has_single_writer)
        return OK;
    for (;;) {
        uint32_t next = GREATER(after, log_newest(listing)) + 1;
        status result = store_require_byte(j->keys, log_name(j, next, NULL, FIRST_COPY).s, 0);
        if (result == ERR_NOT_FOUND)
            result = store_require_byte(j->keys, log_name(j, next, NULL, SECOND_COPY).s, 0);
        if (result != OK && result != ERR_DAMAGED)
            return result == ERR_NOT_FOUND ? OK : result;
        *vec_push(listing) = (listed_entry){.number = next};
    }
}

uint32_t log_newest(const entry_listing *listing) {
    return listing->n ? listing->at[listing->n - 1].number : 0;
}

status log_require_no_fork(const entry_listing *listing) {
    for (size_t i = 1; i < listing->n; i++)
        if (listing->at[i].number == listing->at[i - 1].number)
            return failure(ERR_DAMAGED, "it forks at entry %u, so the repository has had a second writer",
                           listing->at[i].number);
    return OK;
}

status log_read_copy(const journal *j, uint32_t number, const digest *hash, entry_copy copy,
                     journal_entry *out) {
    blob_name name = log_name(j, number, hash, copy);
    out->bytes.n = 0;
    TRY(envelope_get(j->keys, name.s, ENTRY_MAX_BYTES, &out->bytes));
    TRY(journal_entry_decode(out, name.s));
    out->is_decided = copy == SECOND_COPY;
    /* Whoever has lost `config` learns the repository's id from an entry. */
    bool is_ours = digest_is_zero(&j->repository) || digest_equal(&out->repository, &j->repository);
    if (!is_ours)
        return failure(ERR_DAMAGED, "%s belongs to another repository", name.s);
    if (out->number != number || (j->has_single_writer && !digest_equal(&out->hash, hash)))
        return failure(ERR_DAMAGED, "%s is damaged: it does not match its name", name.s);
    return OK;
}

status log_read(const journal *j, uint32_t number, const digest *hash, journal_entry *out) {
    status_saved second;
    status_save(&second, log_read_copy(j, number, hash, SECOND_COPY, out));
    if (second.code != ERR_NOT_FOUND && second.code != ERR_DAMAGED)
        return second.code;
    status first = log_read_copy(j, number, hash, FIRST_COPY, out);
    if (first != ERR_NOT_FOUND)
        return first;
    if (second.code == ERR_DAMAGED)
        return status_restore(&second);
    return failure(ERR_NOT_FOUND, "both copies of entry %u are missing", number);
}

static int compare_number_with_listed(const void *number, const void *listed) {
    return ORDER(*(const uint32_t *)number, ((const listed_entry *)listed)->number);
}

status log_read_listed(const journal *j, const entry_listing *listing, uint32_t number, journal_entry *out) {
    const listed_entry *listed = NULL;
    if (listing->n)
        listed = bsearch(&number, listing->at, listing->n, sizeof *listed, compare_number_with_listed);
    const digest unknown = {0};
    return log_read(j, number, listed ? &listed->hash : &unknown, out);
}

static STATUS put_copy_once(const journal *j, const journal_entry *e, entry_copy copy) {
    blob_name name = log_name(j, e->number, &e->hash, copy);
    span bytes = buf_span(&e->bytes);
    if (j->has_single_writer)
        return store_put(j->keys, name.s, &bytes, 1);
    return store_try_put_new(j->keys, name.s, bytes);
}

static STATUS put_copy(const journal *j, const journal_entry *e, entry_copy copy, bool may_use_reserve) {
    status result = put_copy_once(j, e, copy);
    if (result != ERR_FULL || !may_use_reserve)
        return result;
    TRY(journal_free_reserve(j));
    return put_copy_once(j, e, copy);
}

static STATUS overwrite_copy(const journal *j, const journal_entry *e, entry_copy copy) {
    span bytes = buf_span(&e->bytes);
    return store_put(j->keys, log_name(j, e->number, &e->hash, copy).s, &bytes, 1);
}

/* The second name is taken: by this entry, by rot, or by the real entry, whose first copy was lost. */
static STATUS settle_second_copy(const journal *j, const journal_entry *e) {
    SCOPED(journal_entry) rival = {0};
    status result = log_read_copy(j, e->number, &e->hash, SECOND_COPY, &rival);
    if (result == ERR_DAMAGED)
        return overwrite_copy(j, e, SECOND_COPY);
    TRY(result);
    if (digest_equal(&rival.hash, &e->hash))
        return OK;
    BEST_EFFORT(overwrite_copy(j, &rival, FIRST_COPY));
    return failure(ERR_EXISTS, "another writer has decided entry %u of the journal", e->number);
}

status log_decide(const journal *j, journal_entry *e, bool may_use_reserve) {
    if (e->is_decided)
        return OK;
    status result = put_copy(j, e, SECOND_COPY, may_use_reserve);
    if (result == ERR_EXISTS || result == ERR_DAMAGED)
        result = settle_second_copy(j, e);
    e->is_decided = result == OK;
    return result;
}

/* Nothing kept a second writer from putting the same number. Whichever of the two lists later sees the other.
 */
static STATUS require_no_rival(const journal *j, uint32_t number) {
    AUTO_FREE entry_listing listing = {0};
    TRY(log_list(j, number, NULL, &listing, NULL));
    if (log_require_no_fork(&listing) != OK)
        return failure(ERR_DAMAGED,
                       "the journal is broken: %s. Stop all writers but one, and run: reed recover",
                       status_message());
    return OK;
}

/* The first name is taken, perhaps by an earlier attempt of this very put. So nothing but another entry's
 * bytes shows that this one has lost. */
static STATUS read_winner(const journal *j, const journal_entry *e, journal_entry *winner) {
    status result = log_read(j, e->number, &e->hash, winner);
    if (result == OK && digest_equal(&winner->hash, &e->hash))
        return OK;
    if (result != OK && result != ERR_NEWER)
        return result == ERR_NOT_FOUND ? ERR_UNAVAILABLE : result;
    if (result != OK)
        journal_entry_free(winner);
    return failure(ERR_EXISTS, "another writer has put entry %u of the journal", e->number);
}

status log_append(const journal *j, journal_entry *e, bool may_use_reserve, journal_entry *winner) {
    if (e->bytes.n > ENTRY_MAX_BYTES)
        return failure(ERR_FAILED, "this change is too large for the journal, whose entries take up to %s",
                       format_size(ENTRY_MAX_BYTES).s);
    status result = put_copy(j, e, FIRST_COPY, may_use_reserve);
    TRY(result == ERR_EXISTS ? read_winner(j, e, winner) : result);
    journal_entry_free(winner);
    TRY(log_decide(j, e, may_use_reserve));
    return j->has_single_writer ? require_no_rival(j, e->number) : OK;
}
