/* reed move */
#include "base/text.h"
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/report.h"
#include "cli/stores.h"

static void report(const invocation *call, const reed_move_result *moved) {
    json_t *document = json_object();
    json_set_count(document, "files_copied", moved->files_copied);
    json_set_count(document, "bytes_copied", moved->bytes_copied);
    json_set_count(document, "files_removed", moved->files_removed);
    if (moved->files_copied == 0 && moved->files_removed == 0) {
        print_json_or_summary(call, document, "the repository is in those stores already");
        return;
    }
    print_json_or_summary(
        call, document,
        "copied %s with %s, and emptied the old stores. Give other machines that open them the "
        "new config, and restart the servers",
        counted(moved->files_copied, "file").s, format_size(moved->bytes_copied).s);
}

static status run(invocation *call) {
    reed_open_options login;
    SCOPED(data_stores) stores = {0};
    TRY(read_open_options(call, &login));
    TRY(read_data_stores(call, &stores));
    reed_move_options options = {.struct_size = sizeof options,
                                 .data_store = stores.single,
                                 .key_store = flag_value(call, "key-store"),
                                 .dispersed_over = stores.dispersed_over,
                                 .need = stores.need};
    AUTO_RESULT reed_move_result *moved = NULL;
    TRY(reed_move(call->op, &login, &options, &moved));
    report(call, moved);
    return OK;
}

const command move_command = {
    .name = "move",
    .arguments = "",
    .purpose = "Move a repository to other stores, or into and out of a dispersal",
    .details =
        "The new stores must be empty. It copies everything and reads it back while others go on working, "
        "stops all writing to copy the rest, names the new stores in config, and then empties the old "
        "ones. If it is cut short, run it again. It takes an admin, and the repository's directory as "
        "--repo.",
    .examples =
        "reed -r /srv/backup move --data-store /mnt/a --data-store /mnt/b --data-store /mnt/c --need 2\n"
        "reed -r /srv/backup move --data-store /srv/backup",
    .flags = FLAGS(DATA_STORE_FLAG, NEED_FLAG, KEY_STORE_FLAG),
    .run = run,
};
