#include "cli/unused_flags.h"

#include "base/operation.h"
#include "cli/commands.h"

#define COMMANDS(...) ((const command *const[]){__VA_ARGS__, NULL})

typedef struct {
    const char *flag;
    const command *const *commands;
    const char *reason; /* follows the command's name */
} unused_flag;

static const unused_flag unused_flags[] = {
    {"vault",
     COMMANDS(&prune_command, &check_command, &repair_command, &mirror_command, &move_command,
              &recover_command, &upgrade_command, &user_list_command, &user_grant_command,
              &user_expire_command, &user_revoke_command, &user_suspend_command, &user_resume_command,
              &vault_list_command, &authority_rotate_command, &authority_passwd_command,
              &authority_export_command, &service_add_command, &service_list_command, &service_remove_command,
              &service_set_address_command, &service_threshold_command, &serve_command, &keyd_command),
     "works on the whole repository"},
    {"vault", COMMANDS(&init_command), "makes no vault"},
    {"vault", COMMANDS(&identity_new_command, &identity_passwd_command),
     "leaves the default vault alone; set that with: reed identity pin --vault NAME"},
    {"limit-upload", COMMANDS(&serve_command, &keyd_command), "is a service; give the flag to its clients"},
    {"threads", COMMANDS(&serve_command, &keyd_command),
     "has a thread for each connection; limit those with --max-connections"},
    {"password-file", COMMANDS(&identity_new_command), "takes a new passphrase from --new-password-file"},
    {"password-command", COMMANDS(&identity_new_command), "takes a new passphrase from --new-password-file"},
};

static bool is_among(const command *c, const command *const *list) {
    for (; *list; list++)
        if (*list == c)
            return true;
    return false;
}

static void warn_of_second_vault(const invocation *call) {
    const char *flagged = flag_value(call, "vault");
    bool argument_is_vault = is_among(call->command, COMMANDS(&rekey_command, &vault_create_command,
                                                              &vault_show_command, &vault_delete_command));
    if (flagged && argument_is_vault && call->words.n && strcmp(flagged, call->words.at[0]) != 0)
        warning("--vault has no effect here: %s works on its argument, %s", call->command->name,
                call->words.at[0]);
}

void warn_of_unused_flags(const invocation *call) {
    for (size_t i = 0; i < COUNT(unused_flags); i++) {
        const unused_flag *unused = &unused_flags[i];
        if (flag_count(call, unused->flag) && is_among(call->command, unused->commands))
            warning("--%s has no effect here: %s %s", unused->flag, call->command->name, unused->reason);
    }
    warn_of_second_vault(call);
}
