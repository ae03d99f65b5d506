#include "cli/enrollment.h"

#include "cli/new_passphrase.h"
#include "cli/open.h"

status read_enrollment(const invocation *call, reed_enrollment_options options, reed_enrollment **out) {
    SCOPED(passphrase_asker) asker = {.call = call};
    options.struct_size = sizeof options;
    options.identity_file = flag_value(call, "out");
    options.identity_directory = flag_value(call, "out-dir");
    options.public_key_file = flag_value(call, "public-key");
    options.passphrase = ask_new_passphrase_if_flagged(&asker);
    /* REED_VAULT is the admin's own default, which a user should not inherit unnoticed. */
    options.vault = options.kind == REED_MEMBER_HOST ? named_vault(call) : flag_value(call, "vault");
    if (call->words.n == 1 && !options.identity_directory && !options.for_dry_run)
        TRY(flag_required(call, "out", &options.identity_file));
    return reed_enrollment_new(call->op, strings_view(&call->words), &options, out);
}

json_t *written_identities_json(const reed_enrollment_result *result) {
    json_t *array = json_array();
    for (size_t i = 0; i < result->identity_count; i++) {
        json_t *fields = json_append_object(array);
        json_set_text(fields, "name", result->identities[i]->name);
        json_set_text(fields, "file", result->identities[i]->file);
    }
    return json_pack("{so}", "identities", array);
}
