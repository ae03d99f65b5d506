#include "cli/commands.h"
#include "cli/guests.h"
#include "cli/kept_view.h"
#include "cli/open.h"
#include "cli/passphrase.h"
#include "cli/rekeying.h"
#include "cli/report.h"

static json_t *vault_json(const reed_vault_info *vault) {
    json_t *fields = json_object();
    json_set_text(fields, "name", vault->name);
    json_set_public_id(fields, "id", &vault->id);
    json_set_text(fields, "owner", vault->owner);
    json_set_text(fields, "policy", vault->read_policy);
    json_set_text(fields, "writers", vault->write_policy);
    json_set_count(fields, "epoch", vault->epoch);
    json_set_count(fields, "oldest_epoch", vault->oldest_epoch);
    json_set_public_texts(fields, "readers", vault->readers);
    json_set_guests(fields, "guests", vault->guests);
    json_set_public_texts(fields, "writer_names", vault->writers);
    json_set_flag(fields, "rekey_unfinished", vault->rekey_unfinished);
    json_set_flag(fields, "data_rekey_unfinished", vault->data_rekey_unfinished);
    json_set_deletion(fields, vault->deletion);
    return fields;
}

static void print_vault(const invocation *call, const reed_vault_info *vault) {
    if (call->json) {
        print_json(vault_json(vault));
        return;
    }
    AUTO_FREE char *readers = join_public(vault->readers);
    print_line("vault    %s", vault->name);
    print_line("owner    %s", vault->owner);
    print_line("policy   %s", vault->read_policy);
    print_line("         (the owner and role:admin are always part of it)");
    print_line("readers  %s", readers);
    for (size_t i = 0; i < vault->guests.count; i++) {
        const reed_guest *guest = vault->guests.items[i];
        print_line("guest    %s, %s", guest->name, describe_expiry(guest->expires).s);
    }
    print_line("writers  %s", vault->write_policy);
    print_line("epoch    %u; the oldest still in use is %u", vault->epoch, vault->oldest_epoch);
    if (vault->rekey_unfinished)
        print_line("A rekey is unfinished. Finish it with: reed rekey %s%s", vault->name,
                   vault->data_rekey_unfinished ? " --data" : "");
}

static status run_create(invocation *call) {
    SCOPED(given_policies) policies = {0};
    TRY(read_policies(call, &policies));
    reed_vault_create_options options = {.struct_size = sizeof options,
                                         .readers = policies.readers,
                                         .writers = policies.writers,
                                         .owner = flag_value(call, "owner")};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_info *vault = NULL;
    TRY(open_session(call, &session));
    TRY(reed_vault_create(call->op, session, call->words.at[0], &options, &vault));
    if (call->json || !flag_count(call, "quiet"))
        print_vault(call, vault);
    return OK;
}

static status run_show(invocation *call) {
    const char *name = named_vault(call);
    if (call->words.n)
        name = call->words.at[0];
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_info *vault = NULL;
    TRY(open_session(call, &session));
    TRY(reed_vault_get(call->op, session, name, &vault));
    print_vault(call, vault);
    return OK;
}

static reed_status add_vault_row(void *context, const reed_vault_info *vault) {
    row_printer *printer = context;
    if (printer->as_json) {
        row_printer_add_json(printer, vault_json(vault));
        return OK;
    }
    table_cell(&printer->rows, "%s", vault->name);
    table_cell(&printer->rows, "%s", vault->owner);
    if (vault->deletion) {
        deletion_cells(&printer->rows, vault->deletion, false);
        return OK;
    }
    table_cell(&printer->rows, "%u", vault->epoch);
    table_cell(&printer->rows, "%s", vault->write_policy);
    table_cell(&printer->rows, "%s", vault->read_policy);
    return OK;
}

static status run_list(invocation *call) {
    bool deleted = flag_count(call, "deleted") > 0;
    SCOPED(row_printer) printer = {
        .as_json = call->json,
        .rows = table_new(deleted ? "NAME|OWNER|" DELETION_COLUMNS : "NAME|OWNER|EPOCH|WRITERS|POLICY")};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_listing *listing = NULL;
    TRY(open_session(call, &session));
    status outcome = deleted ? reed_vault_list_deleted(call->op, session, add_vault_row, &printer, &listing)
                             : reed_vault_list(call->op, session, add_vault_row, &printer, &listing);
    if (listing)
        row_printer_finish(&printer);
    if (listing && listing->deleted_vaults && !call->json)
        print_summary("--deleted lists %s", counted(listing->deleted_vaults, "deleted vault").s);
    return outcome;
}

static reed_status confirm_on_terminal(void *context, const char *name) {
    (void)context;
    if (!has_terminal())
        return failure(ERR_USAGE, "this would delete vault %s and all its snapshots; confirm it with --yes",
                       name);
    AUTO_FREE char *prompt =
        xprintf("This deletes vault %s and all its snapshots. Type its name to go on: ", name);
    SCOPED(buf) answer = {0};
    TRY(ask_terminal(prompt, false, &answer));
    if (strcmp(text_trim(buf_string(&answer)), name) != 0)
        return failure(ERR_FAILED, "nothing was deleted");
    return OK;
}

static status run_delete(invocation *call) {
    const char *name = call->words.at[0];
    reed_vault_delete_options options = {.struct_size = sizeof options};
    if (!flag_count(call, "yes"))
        options.confirm = confirm_on_terminal;
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    AUTO_RESULT reed_vault_delete_result *result = NULL;
    TRY(reed_vault_delete(call->op, session, name, &options, &result));
    json_t *document = json_pack("{sssb}", "name", name, "deleted", true);
    if (!result->kept_until) {
        print_json_or_summary(call, document, "deleted vault %s. To free its space, run: reed prune", name);
        return OK;
    }
    json_set_time(document, "kept_until", result->kept_until->seconds, 0);
    print_json_or_summary(call, document,
                          "deleted vault %s. Until %s, this undoes it: reed undelete --vault %s", name,
                          format_local_time(result->kept_until->seconds).s, name);
    return OK;
}

const command vault_create_command = {
    .name = "vault create",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Make a vault, with a policy that says who may read it",
    .details =
        "A policy joins names and attributes with and, or, K of (A, B, ...) and parentheses. Only an admin "
        "makes a vault for another owner, and a member's name is reserved for a vault of theirs.",
    .examples =
        "reed vault create lab --policy dept:lab --writers dept:lab\n"
        "reed vault create trial --policy 'ann or (dept:lab and 2 of (role:pi, site:hk, cleared:yes))'",
    .flags = FLAGS(READERS_FLAG, WRITERS_FLAG, OWNER_FLAG),
    .run = run_create,
};

const command vault_list_command = {
    .name = "vault list",
    .arguments = "",
    .purpose = "List the vaults in which you have a right",
    .examples = "reed vault list",
    .flags =
        FLAGS({"deleted", 0, NULL, "List those that are deleted and kept, among those that you look after"}),
    .run = run_list,
};

const command vault_show_command = {
    .name = "vault show",
    .arguments = "[NAME]",
    .max_words = 1,
    .purpose = "Show a vault's policy, readers and epoch",
    .examples = "reed vault show lab --json",
    .run = run_show,
};

const command vault_delete_command = {
    .name = "vault delete",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Delete a vault and all its snapshots",
    .details = "Its key records stay, for the audit trail. Data that other vaults use stays too. A server "
               "with --keep-deleted keeps the vault and its name for that long. A vault with a held snapshot "
               "cannot be deleted.",
    .examples = "reed vault delete trial --yes",
    .flags = FLAGS({"yes", 'y', NULL, "Do not ask"}),
    .run = run_delete,
};
