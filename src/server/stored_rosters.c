#include "server/stored_rosters.h"

#include "access/roster_stack.h"
#include "base/threads.h"
#include "journal/files.h"
#include "protocol/service.h"

enum { MAX_ROSTERS_PER_BATCH = 2048 };

void roster_source_free(roster_source *source) {
    for (size_t i = 0; i < ROSTERS_AT_ONCE; i++)
        buf_free(&source->fetched[i]);
}

static status read_one(void *context, uint32_t number, buf *out) {
    const roster_source *source = context;
    size_t height = source->known ? stack_height_at(source->known, number) : 0;
    if (height == 0 || (source->reads_known_again && number == source->known->number))
        return repository_get_key_file(source->repo, source->conn, layout_roster(number).s, ROSTER_MAX_BYTES,
                                       out);
    roster_base level = stack_level(source->known, height - 1);
    buf_add(out, buf_span(&level.bytes));
    return OK;
}

typedef struct {
    roster_source *source;
    small_file rows[ROSTERS_AT_ONCE];
} fetch_group;

/* A failure is reported when that roster is asked for, and read by itself. */
static status fetch_one(void *context, size_t index) {
    fetch_group *group = context;
    if (group->rows[index].tag)
        BEST_EFFORT(journal_read_copies(group->source->repo->journal, &group->rows[index],
                                        &group->source->fetched[index]));
    return OK;
}

static STATUS find_rows(fetch_group *group, size_t count) {
    const roster_source *source = group->source;
    OWNED(db) borrowed = NULL;
    if (!source->conn)
        TRY(catalog_read(source->repo->catalog, &borrowed));
    db *conn = source->conn ? source->conn : borrowed;
    for (uint32_t i = 0; i < count; i++)
        TRY(small_files_find(conn, layout_roster(source->first_fetched + i).s, &group->rows[i]));
    if (source->conn)
        db_let_readers_pass(conn);
    return OK;
}

static STATUS fetch_from(roster_source *source, uint32_t first) {
    fetch_group group = {.source = source};
    size_t count = LESSER((size_t)(source->last - first) + 1, (size_t)ROSTERS_AT_ONCE);
    source->first_fetched = first;
    for (size_t i = 0; i < ROSTERS_AT_ONCE; i++)
        source->fetched[i].n = 0;
    TRY(find_rows(&group, count));
    return run_in_parallel(count, count, fetch_one, &group);
}

static bool is_in_fetched_group(const roster_source *source, uint32_t number) {
    return source->first_fetched && number >= source->first_fetched &&
           number - source->first_fetched < ROSTERS_AT_ONCE;
}

/* Rosters of version 1 can be so large that a few of them fill a batch. */
static bool is_worth_fetching_ahead(const roster_source *source, uint32_t number) {
    const repository *repo = source->repo;
    bool are_many_left = number < source->last && source->last - number >= ROSTERS_AT_ONCE / 2;
    return repo->journal && repo->keys->abilities.remote && are_many_left && source->previous_bytes &&
           source->previous_bytes <= BATCH_BYTES / ROSTERS_AT_ONCE;
}

status roster_source_read(roster_source *source, uint32_t number, buf *out) {
    if (!is_in_fetched_group(source, number) && is_worth_fetching_ahead(source, number))
        TRY(fetch_from(source, number));
    size_t start = out->n;
    if (is_in_fetched_group(source, number))
        buf_add(out, buf_span(&source->fetched[number - source->first_fetched]));
    if (out->n == start)
        TRY(read_one(source, number, out));
    source->previous_bytes = out->n - start;
    return OK;
}

status roster_source_read_stack(roster_source *source, span bytes, buf *out) {
    reader in = reader_of(bytes);
    roster_outline outline;
    /* Whoever decodes the bytes says what is wrong with them. */
    if (roster_outline_read(&in, &outline) != OK) {
        buf_add(out, bytes);
        return OK;
    }
    return roster_gather_stack(bytes, read_one, source, out);
}

static STATUS read_expected(roster_source *source, uint32_t number, buf *out) {
    out->n = 0;
    status result = roster_source_read(source, number, out);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_DAMAGED, "roster %u is missing from the key store", number);
    return result;
}

status roster_source_read_batch(roster_source *source, uint32_t first, roster_batch_visitor *visit,
                                void *context) {
    SCOPED(buf) bytes = {0};
    SCOPED(buf) stack = {0};
    TRY(read_expected(source, first, &bytes));
    TRY(roster_source_read_stack(source, buf_span(&bytes), &stack));
    TRY(visit(context, buf_span(&stack)));

    /* The bases do not count towards the batch, or large ones would be sent again for every roster. */
    size_t limit = LESSER(stack.n - bytes.n + BATCH_BYTES, ROSTER_MAX_BYTES);
    size_t total = stack.n;
    uint32_t last = LESSER(source->last, first + MAX_ROSTERS_PER_BATCH - 1);
    for (uint32_t number = first + 1; number <= last; number++) {
        TRY(read_expected(source, number, &bytes));
        total += bytes.n;
        if (total > limit)
            break;
        TRY(visit(context, buf_span(&bytes)));
    }
    return OK;
}

status repository_get_roster(const repository *repo, db *conn, uint32_t number, team_roster **out) {
    SCOPED(roster_source) source = {.repo = repo, .conn = conn, .last = number};
    SCOPED(buf) bytes = {0};
    SCOPED(buf) stack = {0};
    OWNED(team_roster) found = NULL;
    TRY(roster_source_read(&source, number, &bytes));
    TRY(roster_source_read_stack(&source, buf_span(&bytes), &stack));
    TRY(roster_decode(buf_span(&stack), &found));
    if (found->number != number)
        return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", number, found->number);
    *out = TAKE(found);
    return OK;
}
