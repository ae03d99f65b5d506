#include "client/restore/mount.h"

#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"
#include "client/restore/mount_point.h"

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(history_filter) filter = {0};
    TRY(given_filter(call, &filter));
    TRY(login_open(call, &l));
    TRY(mount_point_check(&l.s, call->words.at[0]));
    TRY(load_filtered(&filter, &l.s, named_vault(call), may_read, &h));
    history_item *latest;
    if (h.items.n && history_find(&h, "latest", &latest) != OK)
        warning("there is no link to the latest: %s", status_message());
    return mount_run(&h, &filter, call->words.at[0], flag_count(call, "allow-other"));
}

const command mount_command = {
    "mount",
    "DIR",
    1,
    1,
    "Show the snapshots as a read-only file system",
    "Each snapshot is DIR/VAULT/ID, and DIR/VAULT/latest leads to the newest. It runs in the foreground "
    "until it is interrupted or unmounted, and fetches only what is read. DIR must neither hold nor lie in "
    "the repository, its stores or the cache.",
    "reed mount /mnt/reed &\ncp /mnt/reed/ann/latest/home/ann/notes.txt .",
    FLAGS({"allow-other", 0, NULL, "Let other users in, as far as the files' modes allow"}, FILTER_FLAGS),
    run};
