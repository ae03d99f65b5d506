#include "cli/commands.h"

#define COMMANDS(...) ((const command *const[]){__VA_ARGS__, NULL})

const chapter chapters[] = {
    {"Data", COMMANDS(&init_command, &backup_command, &restore_command, &snapshots_command, &ls_command,
                      &find_command, &diff_command, &dump_command, &mount_command)},
    {"Upkeep", COMMANDS(&forget_command, &undelete_command, &hold_command, &tag_command, &prune_command,
                        &check_command, &repair_command, &mirror_command, &move_command, &recover_command,
                        &upgrade_command, &stats_command, &status_command)},
    {"History", COMMANDS(&import_restic_command, &copy_command, &rewrite_command, &erase_command)},
    {"People and keys",
     COMMANDS(&user_add_command, &user_list_command, &user_grant_command, &user_expire_command,
              &user_replace_command, &user_revoke_command, &user_suspend_command, &user_resume_command,
              &vault_create_command, &vault_list_command, &vault_show_command, &vault_delete_command,
              &rekey_command, &audit_command, &identity_new_command, &identity_show_command,
              &identity_passwd_command, &identity_set_repo_command, &identity_pin_command,
              &authority_passwd_command, &authority_export_command, &authority_rotate_command)},
    {"Services",
     COMMANDS(&service_add_command, &service_list_command, &service_remove_command,
              &service_set_address_command, &service_threshold_command, &serve_command, &keyd_command)},
    {"Other", COMMANDS(&generate_command, &version_command)},
    {0},
};

const flag global_flags[] = {
    {"repo", 'r', "REPO",
     "A directory, s3:https://HOST/BUCKET/PREFIX, sftp:USER@HOST:PATH, or reeds://HOST:PORT[,HOST:PORT...]; "
     "by default the identity's (REED_REPO)"},
    {"identity", 'i', "FILE",
     "Who you are; by default ~/.config/reed/identity, or else the founder (REED_IDENTITY)"},
    {"vault", 0, "NAME", "By default the identity's, or else the one named after you (REED_VAULT)"},
    {"password-file", 'p', "FILE",
     "Read the passphrase from FILE (REED_PASSWORD_FILE; or REED_PASSWORD itself)"},
    {"password-command", 0, "COMMAND", "Read it from a shell command's output (REED_PASSWORD_COMMAND)"},
    {"authority", 0, "FILE", "The authority, if it is kept outside the repository (REED_AUTHORITY)"},
    {"authority-password-file", 0, "FILE",
     "Its passphrase, if that is another (REED_AUTHORITY_PASSWORD_FILE)"},
    {"cache-dir", 0, "DIR", "By default ~/.cache/reed (REED_CACHE_DIR)"},
    {"threads", 0, "N", "By default one for each processor that it may use, up to 32"},
    {"limit-upload", 0, "RATE", "To a server, a bucket or a directory: KiB a second, or a size such as 5M"},
    {"json", 0, NULL, "Print the result as one line of JSON"},
    {"json-events", 0, NULL,
     "Print progress, warnings, skipped files and the error as JSON lines on standard error"},
    {"quiet", 'q', NULL, "No progress line, notices or summary"},
    {"verbose", 'v', NULL, "Name each file, and say more"},
    {"help", 'h', NULL, "Describe the command"},
    {"version", 0, NULL, "Print the version"},
    {0},
};
