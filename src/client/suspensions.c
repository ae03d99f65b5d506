#include "client/suspensions.h"

#include "base/operation.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "client/requests.h"

void suspensions_free(suspensions *list) {
    vec_each (each, list)
        suspension_free(each);
    free(list->at);
    *list = (suspensions){0};
}

#define MEMORY_PREFIX "suspension-"

void suspension_remember(session *s, const suspension *statement) {
    if (session_format(s) < FORMAT_2)
        return;
    AUTO_FREE char *file = xprintf(MEMORY_PREFIX "%u", statement->slot);
    last_seen link = {.number = statement->sequence,
                      .hash = statement->hash,
                      .promotions = roster_promotions_until(s->roster, statement->roster_number)};
    last_seen_advance_with(&s->last_seen, file, &link, buf_span(&statement->bytes));
}

status suspensions_recall(const last_seen_files *files, suspensions *out) {
    SCOPED(strings) names = {0};
    TRY(last_seen_list(files, MEMORY_PREFIX, &names));
    vec_each (name, &names) {
        last_seen link;
        SCOPED(buf) bytes = {0};
        status result = last_seen_read_statement(files, *name, &link, &bytes);
        SCOPED(suspension) statement = {0};
        if (result == OK)
            result = suspension_decode(buf_span(&bytes), &statement);
        if (result == ERR_DAMAGED) {
            warning("%s/%s is passed over: %s", files->directory, *name, status_message());
            continue;
        }
        TRY(result);
        vec_add(out, statement);
        statement = (suspension){0};
    }
    return OK;
}

static STATUS add_statement(session *s, span bytes, suspensions *out) {
    uint32_t lowest_slot = out->n ? out->at[out->n - 1].slot + 1 : 0;
    suspension *added = vec_push(out);
    TRY(suspension_decode(bytes, added));
    if (added->slot < lowest_slot || !suspension_verifies(added, s->roster))
        return failure(ERR_DAMAGED, "the server sent a suspension that is forged or out of order");
    suspension_remember(s, added);
    return OK;
}

static STATUS fetch_pages(session *s, suspensions *out) {
    suspensions_free(out);
    SCOPED(get_suspensions_reply) reply = {0};
    get_suspensions_request request = {0};
    for (;;) {
        status result = ask_get_suspensions(s->storage, &request, &reply);
        out->is_unsupported = result == ERR_USAGE;
        if (out->is_unsupported)
            return OK;
        TRY(result);
        span bytes;
        while (blob_list_next(&reply.statements, &bytes))
            TRY(add_statement(s, bytes, out));
        /* The last page has 0. Any other number that does not advance would list the same for ever. */
        if (reply.next <= request.first || reply.next > MAX_MEMBERS)
            return OK;
        request.first = reply.next;
    }
}

status suspensions_fetch(session *s, suspensions *out) {
    for (;;) {
        status result = fetch_pages(s, out);
        if (result != ERR_DAMAGED)
            return result;
        /* A statement may rest on a roster that this session has yet to see. */
        status_saved failed;
        status_save(&failed, result);
        uint32_t known = s->roster->number;
        TRY(session_refresh(s));
        if (s->roster->number == known)
            return status_restore(&failed);
    }
}

static int compare_slot_with_statement(const void *slot, const void *statement) {
    return ORDER(*(const uint32_t *)slot, ((const suspension *)statement)->slot);
}

const suspension *suspensions_find(const suspensions *list, uint32_t slot) {
    if (list->n == 0)
        return NULL;
    return bsearch(&slot, list->at, list->n, sizeof *list->at, compare_slot_with_statement);
}

const suspension *suspensions_find_holding(const suspensions *list, const team_roster *roster,
                                           uint32_t slot) {
    const suspension *found = suspensions_find(list, slot);
    return found && suspension_holds(found, roster) ? found : NULL;
}

bool suspension_awaits_change(const suspension *held) {
    return held->purpose != SUSPENDED_UNTIL_RESUMED;
}

static void print_finishing_command(const suspension *held, const char *name, buf *out) {
    if (held->purpose == SUSPENDED_TO_ROTATE) {
        buf_printf(out, "reed authority rotate");
    } else if (held->purpose == SUSPENDED_TO_REPLACE) {
        buf_printf(out, "reed user replace %s --out FILE", name);
    } else {
        buf_printf(out, "reed user revoke %s", name);
        vec_each (attribute, &held->attributes)
            buf_printf(out, " --attr %s", *attribute);
    }
}

char *suspension_advice(const suspension *held, const team_roster *roster) {
    const char *name = roster_name(roster, held->slot);
    buf text = {0};
    buf_printf(&text, "%s has been suspended since %s, by %s", name, format_local_time(held->time).s,
               roster_name(roster, held->signer));
    if (suspension_awaits_change(held)) {
        buf_printf(&text, ", for a change that is not finished. Finish it with: ");
        print_finishing_command(held, name, &text);
        buf_printf(&text, ". Or let them back in");
    } else {
        buf_printf(&text, ". Let them back in");
    }
    buf_printf(&text, " with: reed user resume %s", name);
    return buf_string(&text);
}
