#include "base/text.h"
#include "cli/commands.h"
#include "cli/enrollment.h"
#include "cli/open.h"
#include "cli/report.h"
#include "cli/threshold.h"

static STATUS read_role(const invocation *call, reed_member_kind *out) {
    static const reed_member_kind kinds[] = {REED_MEMBER_SERVER, REED_MEMBER_KEY_MANAGER};
    const char *role;
    unsigned index = 0;
    TRY(flag_required(call, "role", &role));
    TRY(flag_choice(call, "role", "server|keyd", &index));
    *out = kinds[index];
    return OK;
}

static status run_add(invocation *call) {
    reed_enrollment_options options = {0};
    TRY(read_role(call, &options.kind));
    TRY(flag_required(call, "address", &options.address));
    TRY(reed_service_address_validate(options.address));
    OWNED(reed_enrollment) enrollment = NULL;
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_enrollment_result *added = NULL;
    TRY(read_enrollment(call, options, &enrollment));
    TRY(open_admin_session(call, &session));
    TRY(reed_service_add(call->op, session, enrollment, &added));

    json_t *document = written_identities_json(added);
    const reed_written_identity *written = added->identities[0];
    if (options.kind == REED_MEMBER_SERVER)
        print_json_or_summary(call, document, "added %s. Start it with: reed serve --identity %s --repo DIR",
                              written->name, written->file);
    else
        print_json_or_summary(call, document, "added %s. Start it with: reed keyd --identity %s --state DIR",
                              written->name, written->file);
    return OK;
}

static void add_service_row(row_printer *printer, const reed_member *service, uint32_t threshold) {
    const char *role = reed_member_kind_name(service->kind);
    if (printer->as_json) {
        json_t *row = json_pack("{ssssso}", "name", service->name, "role", role, "address",
                                json_text(service->address));
        if (service->kind == REED_MEMBER_KEY_MANAGER)
            json_set_count(row, "threshold", threshold);
        row_printer_add_json(printer, row);
        return;
    }
    table_cell(&printer->rows, "%s", service->name);
    table_cell(&printer->rows, "%s", role);
    table_cell(&printer->rows, "%s", service->address);
}

static status run_list(invocation *call) {
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_members *services = NULL;
    TRY(open_session(call, &session));
    TRY(reed_service_list(call->op, session, &services));

    SCOPED(row_printer) printer = {.as_json = call->json, .rows = table_new("NAME|ROLE|ADDRESS")};
    for (size_t i = 0; i < services->count; i++)
        add_service_row(&printer, services->items[i], reed_session_threshold(session));
    row_printer_finish(&printer);
    if (!call->json)
        print_threshold(session);
    return OK;
}

static status run_remove(invocation *call) {
    const char *name = call->words.at[0];
    OWNED(reed_session) session = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_service_remove(call->op, session, name));
    print_json_or_summary(call, json_pack("{sssb}", "name", name, "removed", true), "removed %s", name);
    return OK;
}

static status run_set_address(invocation *call) {
    const char *name = call->words.at[0];
    const char *address = call->words.n > 1 ? call->words.at[1] : NULL;
    if (!address)
        TRY(flag_required(call, "address", &address));
    TRY(reed_service_address_validate(address));
    OWNED(reed_session) session = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_service_set_address(call->op, session, name, address));
    print_json_or_summary(call, json_pack("{ssso}", "name", name, "address", json_text(address)),
                          "%s is now at %s", name, address);
    return OK;
}

static void print_new_threshold(const reed_threshold_result *result, bool new_secret) {
    bool is_unchanged = result->previous_threshold == result->threshold && !new_secret;
    if (result->threshold > 1)
        print_summary("each key %s takes %u of the %u key managers", is_unchanged ? "already" : "now",
                      result->threshold, result->key_managers);
    else if (is_unchanged)
        print_summary("there is no threshold, so nothing was changed");
    else
        print_summary("any one key manager can make a key");
}

static status run_threshold(invocation *call) {
    uint64_t threshold = 0;
    if (parse_count(call->words.at[0], REED_MAX_THRESHOLD, &threshold) != OK || threshold == 0)
        return failure(ERR_USAGE, "the threshold must be a number from 1, for none, to %d",
                       REED_MAX_THRESHOLD);
    reed_threshold_options options = {.struct_size = sizeof options,
                                      .new_secret = flag_count(call, "new-secret") > 0,
                                      .despite_unreachable = flag_count(call, "despite-unreachable") > 0};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_threshold_result *result = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_service_set_threshold(call->op, session, (uint32_t)threshold, &options, &result));
    if (!call->json) {
        print_new_threshold(result, options.new_secret);
        return OK;
    }
    json_t *document = json_object();
    json_set_count(document, "previous_threshold", result->previous_threshold);
    json_set_count(document, "threshold", result->threshold);
    json_set_count(document, "key_managers", result->key_managers);
    json_set_flag(document, "new_secret", options.new_secret);
    print_json(document);
    return OK;
}

#define ADDRESS_FLAG                                                                                         \
    { "address", 0, "HOST:PORT", "Where clients reach it" }

const command service_add_command = {
    .name = "service add",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Register a server or a key manager, and write its identity",
    .details = "The identity takes the place of a certificate, and never expires. Once there is a key "
               "manager, a backup of new data needs one to be running.",
    .examples = "reed service add store1 --role server --address backup.example.com:7400 --out store1.id\n"
                "reed service add keys1 --role keyd --address keys.example.com:7401 --out keys1.id",
    .flags = FLAGS({"role", 0, "ROLE", "server or keyd"}, ADDRESS_FLAG, OUT_FLAG),
    .run = run_add,
};

const command service_list_command = {
    .name = "service list",
    .arguments = "",
    .purpose = "List the servers and key managers",
    .examples = "reed service list",
    .run = run_list,
};

const command service_remove_command = {
    .name = "service remove",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Stop trusting a server or a key manager",
    .examples = "reed service remove keys1",
    .run = run_remove,
};

const command service_set_address_command = {
    .name = "service set-address",
    .arguments = "NAME HOST:PORT",
    .min_words = 1,
    .max_words = 2,
    .purpose = "Change a service's address",
    .details = "Clients follow a key manager by themselves. A server's address is also in each identity; "
               "see: reed identity set-repo.",
    .examples = "reed service set-address keys1 keys2.example.com:7401",
    .flags = FLAGS(ADDRESS_FLAG),
    .run = run_set_address,
};

const command service_threshold_command = {
    .name = "service threshold",
    .arguments = "T",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Share the key managers' secret, so that it takes T of them to make a key",
    .details =
        "With 2 of 3, one key manager may be down, lying or captured. T must be more than half of them; 1 "
        "gives each the whole secret again. Keys stay the same, and so does deduplication. But earlier "
        "rosters keep the whole secret, or its old shares, for the key managers of their time, and only "
        "--new-secret retires those. It needs format 2, and does not work with --oprf rsa.",
    .examples = "reed service threshold 2 --new-secret\n"
                "reed service threshold 1",
    .flags = FLAGS(
        {"new-secret", 0, NULL,
         "Also replace the secret; new data then does not deduplicate against other vaults' older data"},
        {"despite-unreachable", 0, NULL, "Go on if a key manager does not answer"}),
    .run = run_threshold,
};
