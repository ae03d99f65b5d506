/* reed hold */
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/kept_view.h"

static void print_as_json(const reed_keeping_result *result, bool is_release) {
    print_json_array();
    for (size_t i = 0; i < result->count; i++) {
        const reed_snapshot_info *snapshot = result->snapshots[i];
        json_t *fields = json_object();
        json_set_public_id(fields, "snapshot_id", &snapshot->id);
        json_set_text(fields, "vault", snapshot->vault);
        json_set_flag(fields, "held", !is_release);
        if (is_release)
            json_object_set_new(fields, "released", holds_json(snapshot));
        print_json_element(fields);
    }
}

static void print_released(const reed_snapshot_info *snapshot) {
    phrase id = short_public_id(&snapshot->id);
    if (snapshot->hold_count == 0)
        print_summary("snapshot %s is not held", id.s);
    for (size_t i = 0; i < snapshot->hold_count; i++) {
        AUTO_FREE char *hold = describe_hold(snapshot->holds[i]);
        print_summary("released snapshot %s, which was held by %s", id.s, hold);
    }
}

static void print_held(const reed_snapshot_info *snapshot) {
    print_summary("snapshot %s is held%s", short_public_id(&snapshot->id).s,
                  snapshot->deletion ? ". It stays deleted, and does not expire" : "");
}

static status run(invocation *call) {
    SCOPED(filter_flags) flags = {0};
    TRY(read_filter(call, &flags));
    reed_hold_options options = {.struct_size = sizeof options,
                                 .filter = &flags.filter,
                                 .reason = flag_value(call, "reason"),
                                 .release = flag_count(call, "release") > 0};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_keeping_result *result = NULL;
    TRY(open_session(call, &session));
    TRY(reed_hold(call->op, session, strings_view(&call->words), &options, &result));
    if (call->json) {
        print_as_json(result, options.release);
        return OK;
    }
    for (size_t i = 0; i < result->count; i++) {
        if (options.release)
            print_released(result->snapshots[i]);
        else
            print_held(result->snapshots[i]);
    }
    return OK;
}

const command hold_command = {
    .name = "hold",
    .arguments = "SNAPSHOT...",
    .min_words = 1,
    .max_words = MANY,
    .purpose = "Keep snapshots from every rule and deletion",
    .details =
        "A vault's owner or an admin can hold any snapshot in it. Until it is released, it cannot be "
        "forgotten "
        "or tagged, its vault cannot be deleted, and if it is deleted already it does not expire. Only an "
        "admin releases an admin's hold. The reason is not encrypted, and stays in the store for ever.",
    .examples = "reed hold 3f2a91c0 --reason 'case 2026-114'\nreed hold --release 3f2a91c0",
    .flags = FLAGS({"reason", 0, "TEXT", "One line of up to 200 bytes, which the vault's readers see"},
                   {"release", 0, NULL, "End the holds"}, FILTER_FLAGS),
    .run = run,
};
