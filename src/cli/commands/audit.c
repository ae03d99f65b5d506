#include "cli/access_log_view.h"
#include "cli/commands.h"
#include "cli/guests.h"
#include "cli/open.h"
#include "cli/report.h"

typedef struct {
    row_printer periods;
    table replacement_rows;
    json_t *replacements; /* with --user, an array */
} audit_printer;

static void audit_printer_free(audit_printer *printer) {
    row_printer_free(&printer->periods);
    table_free(&printer->replacement_rows);
    json_decref(printer->replacements);
}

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
    json_set_flag(fields, "guest", period->guest != NULL);
    if (period->guest)
        json_set_expiry(fields, period->guest->expires);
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

static reed_status add_replacement(void *context, const reed_key_replacement *replacement) {
    audit_printer *printer = context;
    table_cell(&printer->replacement_rows, "%s", replacement->member);
    add_event_cells(&printer->replacement_rows, replacement->event);
    json_t *fields = json_append_object(printer->replacements);
    json_set_count(fields, "user_id", replacement->member_id);
    json_set_time(fields, "time", replacement->event->time.seconds, 0);
    json_set_count(fields, "roster", replacement->event->number);
    json_set_text(fields, "replaced_by", replacement->event->signer);
    return OK;
}

static reed_status add_period_row(void *context, const reed_access_period *period) {
    audit_printer *all = context;
    row_printer *printer = &all->periods;
    if (printer->as_json) {
        json_t *fields = period_json(period);
        if (all->replacements)
            json_object_set(fields, "key_replacements", all->replacements);
        row_printer_add_json(printer, fields);
        return OK;
    }
    table_cell(&printer->rows, "%s", period->vault);
    if (period->guest)
        table_cell(&printer->rows, "%s (guest, %s)", period->member,
                   describe_expiry(period->guest->expires).s);
    else
        table_cell(&printer->rows, "%s", period->member);
    add_event_cells(&printer->rows, period->from);
    add_event_cells(&printer->rows, period->until);
    return OK;
}

static STATUS print_periods(invocation *call) {
    reed_time at = {0};
    TRY(flag_time(call, "at", &at.seconds));
    reed_audit_options options = {.struct_size = sizeof options,
                                  .vault = named_vault(call),
                                  .member = flag_value(call, "user"),
                                  .at = flag_count(call, "at") ? &at : NULL};
    SCOPED(audit_printer) printer = {
        .periods = {.as_json = call->json, .rows = table_new("VAULT|USER|FROM|SIGNED BY|UNTIL|SIGNED BY")},
        .replacement_rows = table_new("USER|KEYS REPLACED|SIGNED BY")};
    if (options.member) {
        options.on_replacement = add_replacement;
        printer.replacements = json_array();
    }
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_listing *listing = NULL;
    TRY(open_session(call, &session));
    status outcome = reed_audit(call->op, session, add_period_row, &printer, &options, &listing);
    if (!listing)
        return outcome;
    row_printer_finish(&printer.periods);
    if (!call->json && json_array_size(printer.replacements)) {
        if (listing->listed)
            print_line("%s", "");
        table_print(&printer.replacement_rows);
    }
    return outcome;
}

static status run(invocation *call) {
    static const char *const flags_of_reads[] = {"after", "before", "all"};
    if (flag_count(call, "reads") && flag_count(call, "at"))
        return failure(ERR_USAGE, "--at does not go with --reads. Use --after and --before");
    if (flag_count(call, "reads"))
        return print_access_log(call);
    for (size_t i = 0; i < COUNT(flags_of_reads); i++)
        if (flag_count(call, flags_of_reads[i]))
            return failure(ERR_USAGE, "--%s needs --reads", flags_of_reads[i]);
    return print_periods(call);
}

const command audit_command = {
    .name = "audit",
    .arguments = "",
    .purpose = "Show who could read which vault and who signed that, or who did read it",
    .details =
        "It rests on the signed rosters and key records alone, and the times are their signers'. "
        "Access ends with the rekey that locks someone out; after a lazy one, their old keys still "
        "open the older snapshots. With --reads it shows the servers' access log instead: all of it to an "
        "admin, and a vault's part to its owner. Direct access to the store leaves no trace there.",
    .examples = "reed audit --vault lab\n"
                "reed audit --user bo --at 2026-03-01\n"
                "reed audit --reads --user bo --after yesterday",
    .flags = FLAGS({"user", 0, "NAME", "Only this member, and when their keys were replaced"},
                   {"at", 0, "TIME", "Only access at this time"},
                   {"reads", 0, NULL, "Who has read or deleted what, through any server"},
                   {"after", 0, "TIME", "With --reads: only from this time on"},
                   {"before", 0, "TIME", "With --reads: only before this time"},
                   {"all", 0, NULL, "With --reads: also those who only listed snapshots or fetched a key"}),
    .run = run,
};
