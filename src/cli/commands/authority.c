#include "base/operation.h"
#include "cli/commands.h"
#include "cli/new_passphrase.h"
#include "cli/open.h"
#include "cli/rekeying.h"
#include "cli/report.h"

static status run_passwd(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    SCOPED(passphrase_asker) asker = {.call = call, .what = "the authority"};
    TRY(reed_authority_change_passphrase(call->op, &login, ask_new_passphrase(&asker)));
    print_json_or_summary(call, json_pack("{sb}", "changed", true),
                          "changed the passphrase. Copies of the authority still open with the old one; if "
                          "that matters, run: reed authority rotate");
    return OK;
}

static status run_export(invocation *call) {
    const char *file = call->words.n ? call->words.at[0] : NULL;
    if (!file)
        TRY(flag_required(call, "out", &file));
    reed_open_options login;
    TRY(read_open_options(call, &login));
    reed_authority_export_options options = {.struct_size = sizeof options,
                                             .remove = flag_count(call, "remove")};
    TRY(reed_authority_export(call->op, &login, file, &options));

    json_t *document = json_object();
    json_set_flag(document, "removed", options.remove);
    json_set_text(document, "file", file);
    const char *about_removal =
        ", and took it out of the store. Keep copies of it, and name it with --authority from now on";
    print_json_or_summary(call, document, "wrote the authority to %s, under the same passphrase%s", file,
                          options.remove ? about_removal : "");
    return OK;
}

static bool rotation_takes_passphrase(const invocation *call) {
    if (passphrase_new_is_given(call))
        return true;
    return has_terminal() && !flag_count(call, "keep-passphrase");
}

static void report_rotation(const invocation *call, const reed_rotate_result *rotated) {
    json_t *document = json_object();
    json_set_hex(document, "root_key", SPAN_OF(rotated->root_key));
    json_set_count(document, "generation", rotated->generation);
    report_rekeyed_vaults(call, rotated->vaults, document);
    print_json_or_summary(
        call, document,
        "rotated the authority; replace your copies of it. If the old one was stolen, every "
        "member and service must run: reed identity pin %s",
        hex_of(SPAN_OF(rotated->root_key)).s);
    if (rotated->old_copy_in_store)
        warning(
            "the key store still holds the old authority, which is of no use now; only %s has the new one",
            flag_or(call, "authority", "REED_AUTHORITY"));
}

static status run_rotate(invocation *call) {
    SCOPED(passphrase_asker) asker = {.call = call, .what = "the authority (empty to keep it)"};
    reed_rotate_options options = {.struct_size = sizeof options,
                                   .lazy = flag_count(call, "lazy"),
                                   .despite_damage = flag_count(call, "despite-damage")};
    if (rotation_takes_passphrase(call))
        options.passphrase = ask_new_passphrase(&asker);
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_rotate_result *rotated = NULL;
    TRY(open_admin_session(call, &session));
    status outcome = reed_authority_rotate(call->op, session, &options, &rotated);
    if (rotated)
        report_rotation(call, rotated);
    return outcome;
}

const command authority_passwd_command = {
    .name = "authority passwd",
    .arguments = "",
    .purpose = "Change the authority's passphrase",
    .examples = "reed authority passwd",
    .flags = FLAGS(NEW_PASSWORD_FLAG),
    .run = run_passwd,
};

const command authority_export_command = {
    .name = "authority export",
    .arguments = "FILE",
    .max_words = 1,
    .purpose = "Copy the sealed authority to a file",
    .details = "A team keeps the authority out of the store, where whoever reads the store could try "
               "passphrases on it.",
    .examples = "reed authority export --remove ~/authority",
    .flags = FLAGS({"remove", 0, NULL, "Then take it out of the key store"},
                   {"out", 'o', "FILE", "Another way to name the file"}),
    .run = run_export,
};

const command authority_rotate_command = {
    .name = "authority rotate",
    .arguments = "",
    .purpose = "Replace the master keys, after an admin has left",
    .details = "It replaces the root, ABE and OPRF keys, and starts a new chain of keys in every vault. "
               "Members follow by themselves. New data will not deduplicate against other vaults' older "
               "data. If it is cut short, repeat it.",
    .examples = "reed user revoke admin && reed authority rotate",
    .flags = FLAGS(NEW_PASSWORD_FLAG, {"keep-passphrase", 0, NULL, "Do not ask for a new passphrase"},
                   LAZY_FLAG, DAMAGE_FLAG),
    .run = run_rotate,
};
