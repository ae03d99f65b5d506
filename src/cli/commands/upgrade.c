/* reed upgrade */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/output.h"

static void print_as_json(const reed_upgrade_result *result, bool dry_run) {
    json_t *document = json_object();
    json_set_count(document, "previous_format", result->previous_format);
    json_set_count(document, "format", result->format);
    json_set_flag(document, "dry_run", dry_run);
    print_json(document);
}

static void print_as_text(const reed_upgrade_result *result, bool dry_run) {
    if (result->previous_format == result->format) {
        print_summary("the repository is in format %u already", result->format);
        return;
    }
    print_summary("%s the repository from format %u to format %u", dry_run ? "would raise" : "raised",
                  result->previous_format, result->format);
    if (dry_run)
        print_summary("Its snapshots would stay as they are. Clients, servers and key managers of release "
                      "1.0 would stop working with it, and that cannot be undone.");
    else
        print_summary("Its snapshots stay as they are, and new ones use the new format. Clients, servers and "
                      "key managers of release 1.0 no longer work with it.");
}

static status run(invocation *call) {
    reed_upgrade_options options = {.struct_size = sizeof options,
                                    .dry_run = flag_count(call, "dry-run") > 0,
                                    .despite_unreachable = flag_count(call, "despite-unreachable") > 0};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_upgrade_result *result = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_upgrade(call->op, session, &options, &result));
    if (call->json)
        print_as_json(result, options.dry_run);
    else
        print_as_text(result, options.dry_run);
    return OK;
}

const command upgrade_command = {
    .name = "upgrade",
    .arguments = "",
    .purpose = "Raise the repository to the newest format",
    .details = "It takes an admin and the authority, and cannot be undone. No data is rewritten and no id "
               "changes; new snapshots use the new format. Release 1.0 cannot open the repository "
               "afterwards, so first install this release on every machine. reed asks each registered server "
               "and key manager, and changes nothing unless all can follow. It cannot ask the clients.",
    .examples = "reed upgrade --dry-run\n"
                "reed upgrade",
    .flags = FLAGS(DRY_RUN_FLAG, {"despite-unreachable", 0, NULL,
                                  "Go on if a registered server or key manager does not answer"}),
    .run = run,
};
