/* Handing out the access log: all of it to an admin, and a vault's records to its owner. */
#include "server/access_log/log.h"
#include "server/access_log/walk.h"
#include "server/handlers.h"

/* A page ends with the tally that reaches this size, or after this many steps. */
#define PAGE_BYTES MIB
enum { STEPS_PER_PAGE = 400 };

typedef struct {
    server_request *request;
    get_access_log_request args;
    idmap owned; /* the caller's vaults, unless they are an admin */
    get_access_log_reply reply;
    buf tallies, abandoned;
} log_page;

static void log_page_free(log_page *page) {
    idmap_free(&page->owned);
    get_access_log_reply_free(&page->reply);
    buf_free(&page->tallies);
    buf_free(&page->abandoned);
}

/* A deleted vault keeps its owner. */
static STATUS find_owned_vaults(log_page *page) {
    server_request *request = page->request;
    const char *wanted = page->args.vault;
    OWNED(db) conn = NULL;
    AUTO_FREE vault_states owned = {0};
    SCOPED(strings) broken = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    TRY(request_vaults(request, conn, may_govern, &owned, &broken));
    vec_each (vault, &owned)
        if (!*wanted || strcmp(vault->head->name, wanted) == 0)
            idmap_put(&page->owned, &vault->view->hash, vault->view);
    if (page->owned.n)
        return OK;
    return failure(
        ERR_DENIED,
        "access denied: only a vault's owner and the admins may read its access log, and %s owns no "
        "vault%s%s",
        request->member->name, *wanted ? " called " : "", wanted);
}

static bool is_shown(const log_page *page, const access_record *stored) {
    const get_access_log_request *args = &page->args;
    const server_request *request = page->request;
    if (!member_is_admin(request->member) && !idmap_get(&page->owned, &stored->vault))
        return false;
    /* A record that stands for several vaults may be about the one that is asked for. */
    if (*args->vault && *stored->vault_name && strcmp(stored->vault_name, args->vault) != 0)
        return false;
    const member *who = roster_slot(request->roster, stored->member);
    if (*args->member && (!who || strcmp(who->name, args->member) != 0))
        return false;
    return stored->last >= args->after && stored->first < args->before;
}

static void add_tally(void *context, const access_tally *tally, bool is_abandoned) {
    log_page *page = context;
    SCOPED(buf) shown = {0};
    access_tally_write_head(tally, &shown);
    size_t head_bytes = shown.n;
    vec_each (stored, &tally->records)
        if (is_shown(page, stored))
            access_record_write(stored, &shown);
    if (is_abandoned)
        blob_list_append(&page->abandoned, buf_span(&shown));
    else if (shown.n > head_bytes)
        blob_list_append(&page->tallies, buf_span(&shown));
}

static void add_problem(void *context, const char *problem) {
    log_page *page = context;
    if (page->reply.problems.n < ACCESS_MAX_PROBLEMS)
        strings_add(&page->reply.problems, problem);
}

/* This server's newest reads are shown even if the store has yet to get them. */
static STATUS add_tallies_in_memory(log_page *page) {
    access_log *log = page->request->server->access_log;
    if (!log)
        return OK;
    SCOPED(buf) encoded = {0};
    page->reply.unsaved_since = access_log_peek(log, &encoded);
    reader in = reader_of(buf_span(&encoded));
    blob_list list = blob_list_read(&in, ACCESS_BATCH_MAX_BYTES);
    for (span bytes; blob_list_next(&list, &bytes);) {
        SCOPED(access_tally) tally = {0};
        TRY(access_tally_decode(bytes, &tally));
        add_tally(page, &tally, false);
    }
    return OK;
}

static STATUS begin_log(log_page *page) {
    status result = journal_require_unbroken(page->request->repo->journal);
    if (result == ERR_DAMAGED) {
        AUTO_FREE char *problem =
            xprintf("the access log may lack its newest batches: %.900s", status_message());
        add_problem(page, problem);
    } else {
        TRY(result);
    }
    return add_tallies_in_memory(page);
}

static bool is_full(const log_page *page) {
    return page->tallies.n + page->abandoned.n >= PAGE_BYTES;
}

status handle_get_access_log(server_request *request) {
    SCOPED(log_page) page = {.request = request};
    TRY(get_access_log_request_decode(request->message, &page.args));
    if (!member_is_admin(request->member))
        TRY(find_owned_vaults(&page));
    SCOPED(access_walk) walk = {.request = request,
                                .after = page.args.after,
                                .reports_copies = true,
                                .on_tally = add_tally,
                                .on_problem = add_problem,
                                .context = &page};
    TRY(walk_place_decode(page.args.cursor, &walk.place));
    if (page.args.cursor.n == 0)
        TRY(begin_log(&page));
    for (size_t steps = 0; steps < STEPS_PER_PAGE && walk.place.stage != AT_END && !is_full(&page); steps++)
        TRY(access_walk_step(&walk));

    SCOPED(buf) cursor = {0};
    if (walk.place.stage != AT_END)
        walk_place_encode(&walk.place, &cursor);
    page.reply.cursor = buf_span(&cursor);
    page.reply.kept_since = walk.place.kept_since;
    page.reply.abandoned.encoded = buf_span(&page.abandoned);
    page.reply.tallies.encoded = buf_span(&page.tallies);
    get_access_log_reply_encode(&page.reply, request->reply);
    return OK;
}
