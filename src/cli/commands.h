/* Each is defined in the file of its first word, in commands/. */
#pragma once

#include "cli/command.h"

extern const command init_command, backup_command, restore_command, snapshots_command, ls_command,
    find_command, diff_command, dump_command, mount_command, forget_command, undelete_command, hold_command,
    tag_command, import_restic_command, copy_command, rewrite_command, erase_command, prune_command,
    stats_command, check_command, repair_command, mirror_command, move_command, recover_command,
    upgrade_command, status_command, user_add_command, user_list_command, user_grant_command,
    user_expire_command, user_replace_command, user_revoke_command, user_suspend_command, user_resume_command,
    identity_new_command, identity_show_command, identity_passwd_command, identity_set_repo_command,
    identity_pin_command, authority_passwd_command, authority_export_command, authority_rotate_command,
    audit_command, vault_create_command, vault_list_command, vault_show_command, vault_delete_command,
    rekey_command, service_add_command, service_list_command, service_remove_command,
    service_set_address_command, service_threshold_command, serve_command, keyd_command, generate_command,
    version_command;

#define DRY_RUN_FLAG                                                                                         \
    { "dry-run", 'n', NULL, "Say what would be done, and change nothing" }
