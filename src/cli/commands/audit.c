#include "cli/commands.h"
#include "cli/open.h"
#include "cli/report.h"

static json_t *period_json(const reed_access_period *period) {
    const reed_access_event *from = period->from;
    const reed_access_event *until = period->until;
    json_t *fields = json_object();
    json_set_text(fields, "vault", period->vault);
    json_set_text(fields, "user", period->member);
    json_set_text(fields, "granted_by", from->signer);
    json_set_public_id(fields, "vault_id", &period->vault_id);
    json_set_count(fields, "user_id", period->member_id);
    json_set_time(fields, "from", from->time.seconds, 0);
    json_set_count(fields, from->is_roster ? "from_roster" : "from_epoch", from->number);
    if (until) {
        json_set_time(fields, "until", until->time.seconds, 0);
        json_set_count(fields, "until_epoch", until->number);
        json_set_text(fields, "ended_by", until->signer);
    } else {
        json_object_set_new(fields, "until", json_null());
    }
    return fields;
}

/* `event` is NULL for the end of a period that still lasts. */
static void add_event_cells(table *rows, const reed_access_event *event) {
    if (!event) {
        table_cell(rows, "now");
        table_cell(rows, "%s", "");
        return;
    }
    table_cell(rows, "%s", format_local_time(event->time.seconds).s);
    table_cell(rows, "%s (%s %u)", event->signer, event->is_roster ? "roster" : "epoch", event->number);
}

static reed_status add_period_row(void *context, const reed_access_period *period) {
    row_printer *printer = context;
    if (printer->as_json) {
        row_printer_add_json(printer, period_json(period));
        return OK;
    }
    table_cell(&printer->rows, "%s", period->vault);
    table_cell(&printer->rows, "%s", period->member);
    add_event_cells(&printer->rows, period->from);
    add_event_cells(&printer->rows, period->until);
    return OK;
}

static status run(invocation *call) {
    reed_time at = {0};
    TRY(flag_time(call, "at", &at.seconds));
    reed_audit_options options = {.struct_size = sizeof options,
                                  .vault = named_vault(call),
                                  .member = flag_value(call, "user"),
                                  .at = flag_count(call, "at") ? &at : NULL};
    SCOPED(row_printer) printer = {.as_json = call->json,
                                   .rows = table_new("VAULT|USER|FROM|SIGNED BY|UNTIL|SIGNED BY")};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_listing *listing = NULL;
    TRY(open_session(call, &session));
    status outcome = reed_audit(call->op, session, add_period_row, &printer, &options, &listing);
    if (listing)
        row_printer_finish(&printer);
    return outcome;
}

const command audit_command = {
    .name = "audit",
    .arguments = "",
    .purpose = "Show who could read which vault, from when to when, and who signed that",
    .details = "It rests on the signed rosters and key records alone, and the times are their signers'. "
               "Access ends with the rekey that locks someone out; after a lazy one, their old keys still "
               "open the older snapshots.",
    .examples = "reed audit --vault lab\n"
                "reed audit --user bo --at 2026-03-01",
    .flags = FLAGS({"user", 0, "NAME", "Only this member"}, {"at", 0, "TIME", "Only access at this time"}),
    .run = run,
};
