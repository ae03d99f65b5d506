/* A check or a repair from start to end, and its report. */
#include "server/check.h"

#include "catalog/outbox.h"
#include "server/first_line.h"
#include "server/handlers.h"

#include <stdarg.h>
#include <stdio.h>

/* The report lists no more than these, but counts every problem. */
enum { MAX_PROBLEMS = 1000 };

static void checking_free(checking *check) {
    free(check->vaults.at);
    bitset_free(&check->pieces);
    free(check->retired.at);
    check_reply_free(&check->report);
    free(check->bad_pieces.at);
    free(check->damaged_snapshots.at);
    strings_free(&check->newer);
}

void check_note_problem(checking *check, const char *format, ...) {
    char text[STATUS_MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    check->report.problem_count++;
    if (check->report.problems.n < MAX_PROBLEMS)
        strings_add(&check->report.problems, text);
}

void check_list_bad_piece(checking *check, const digest *id) {
    if (check->bad_pieces.n < CHECK_MAX_BAD_PIECES)
        vec_add(&check->bad_pieces, *id);
}

status check_note_bad_piece(checking *check, int64_t serial, const digest *id) {
    bool was_damaged;
    TRY(bitset_add(&check->pieces, GROUP_DAMAGED, serial, &was_damaged));
    if (!was_damaged)
        check_list_bad_piece(check, id);
    return OK;
}

void check_note_newer(checking *check) {
    if (check->newer.n < MAX_PROBLEMS && !strings_has(&check->newer, status_message()))
        strings_add(&check->newer, status_message());
}

static STATUS choose_vaults(checking *check) {
    server_request *request = check->request;
    OWNED(db) conn = NULL;
    SCOPED(strings) broken = {0};
    TRY(catalog_read(request->repo->catalog, &conn));
    vault_right *right = check->args.repair ? may_maintain : may_inspect;
    TRY(request_vaults(request, conn, right, &check->vaults, &broken));

    if (check->is_staff) {
        vec_each (problem, &broken)
            check_note_problem(check, "%s", *problem);
    } else if (check->vaults.n == 0) {
        return failure(ERR_DENIED, "access denied: there is no vault that %s may %s", request->member->name,
                       check->args.repair ? "repair" : "check");
    }
    return OK;
}

/* Of a package in the outbox, a check would count one that was stored already, and leave out a new one. That
 * would tell a member what other vaults hold. */
static STATUS enter_waiting_uploads(const repository *repo) {
    OWNED(db) conn = NULL;
    journal_position position;
    outbox_totals outbox = {0};
    TRY(catalog_read(repo->catalog, &conn));
    TRY(position_read(conn, &position));
    if (position.number)
        TRY(outbox_read_totals(conn, &outbox));
    db_return(TAKE(conn));
    return outbox.oldest ? journal_flush(repo->journal) : OK;
}

/* The outbox's uploads are left out, since their serials may change and no snapshot has them yet. A repair
 * enters them first, so that the next backup does not build on one that is damaged. */
static STATUS choose_newest(checking *check) {
    const repository *repo = check->request->repo;
    journal_position position;
    counters now;
    if (check->args.repair && journal_require_unbroken(repo->journal) == OK)
        TRY(journal_flush(repo->journal));
    else if (!check->is_staff)
        BEST_EFFORT(enter_waiting_uploads(repo));
    TRY(position_get(repo->catalog, &position));
    TRY(meta_get_counters(repo->catalog, &now));
    check->newest = position.number && position.stage != ENTRY_DETACHED ? position.serial : now.serial;
    return OK;
}

/* What a newer reed has written is not damage, but it was not checked either, so the check cannot pass.
 * Damage elsewhere matters more: if there is any, the report is sent, and mentions those blobs too. */
static STATUS report_newer_blobs(checking *check) {
    bool found_damage = check->report.problem_count > 0 || check->bad_pieces.n > 0;
    if (check->newer.n > 0 && !found_damage)
        return failure(ERR_NEWER, "%s", check->newer.at[0]);
    vec_each (text, &check->newer)
        check_note_problem(check, "%s", *text);
    return OK;
}

status handle_check(server_request *request) {
    SCOPED(checking) check = {.request = request, .is_staff = member_is_staff(request->member)};
    TRY(check_request_decode(request->message, &check.args));
    TRY(choose_vaults(&check));
    TRY(check_take_in_sites(&check));
    if (check.args.repair)
        TRY(request_prepare_to_write(request));
    TRY(choose_newest(&check));

    TRY(check_files(&check));
    TRY(check_access_log(&check));
    TRY(check_claims(&check));
    TRY(check_blobs(&check));
    TRY(check_substitutions(&check));
    TRY(check_objects(&check));
    TRY(check_snapshots(&check));
    TRY(check_sites(&check));
    TRY(check_listing(&check));

    journal_position now;
    TRY(position_get(request->repo->catalog, &now));
    TRY(request_require_same_line(request, &now));
    TRY(report_newer_blobs(&check));
    check.report.bad_pieces = ID_LIST(check.bad_pieces);
    check.report.damaged_snapshots = ID_LIST(check.damaged_snapshots);
    if (request->message->op == OP_CHECK) {
        check_reply_encode(&check.report, request->reply);
        return OK;
    }
    sample_extent drawn_from = {.bytes = check.blobs.bytes,
                                .fewest_damaged = population_fewest_damaged(&check.blobs)};
    check_sample_reply_encode(&drawn_from, &check.report, request->reply);
    return OK;
}
