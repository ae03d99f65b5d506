#include "cli/new_passphrase.h"

void passphrase_asker_free(passphrase_asker *asker) {
    buf_free(&asker->text);
}

static reed_status supply_new(void *context, const char *member_name, reed_bytes *out) {
    passphrase_asker *asker = context;
    TRY(passphrase_new(asker->call, member_name ? member_name : asker->what, &asker->text));
    *out = (reed_bytes){.data = asker->text.p, .size = asker->text.n};
    return OK;
}

static reed_status supply_first(void *context, const char *member_name, reed_bytes *out) {
    (void)member_name;
    passphrase_asker *asker = context;
    TRY(passphrase_of_new_authority(asker->call, &asker->text));
    *out = (reed_bytes){.data = asker->text.p, .size = asker->text.n};
    return OK;
}

reed_new_passphrase ask_new_passphrase(passphrase_asker *asker) {
    return (reed_new_passphrase){.ask = supply_new, .context = asker};
}

reed_new_passphrase ask_new_passphrase_if_flagged(passphrase_asker *asker) {
    if (flag_count(asker->call, "passphrase") || flag_count(asker->call, "new-password-file"))
        return ask_new_passphrase(asker);
    return (reed_new_passphrase){0};
}

reed_new_passphrase ask_first_passphrase(passphrase_asker *asker) {
    return (reed_new_passphrase){.ask = supply_first, .context = asker};
}
