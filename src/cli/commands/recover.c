#include "cli/commands.h"
#include "cli/open.h"
#include "cli/promotion.h"
#include "cli/report.h"
#include "cli/stores.h"

static void report(const invocation *call, const reed_recover_result *found) {
    json_t *document = json_object();
    json_set_count(document, "vaults", found->vaults);
    json_set_count(document, "snapshots", found->snapshots);
    json_set_count(document, "packages", found->packages);
    json_set_count(document, "objects", found->objects);
    json_set_count(document, "lost", found->lost);
    json_set_count(document, "unreadable", found->unreadable);
    print_json_or_summary(call, document, "recovered %s with %s, %s and %s",
                          counted(found->vaults, "vault").s, counted(found->snapshots, "snapshot").s,
                          counted(found->packages, "package").s, counted(found->objects, "object").s);
}

static status run(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    if (flag_count(call, "promote"))
        return run_promotion(call, &login);
    TRY(refuse_flags_of_promotion(call));
    SCOPED(data_stores) stores = {0};
    TRY(read_data_stores(call, &stores));
    reed_recover_options options = {.struct_size = sizeof options,
                                    .data_store = stores.single,
                                    .dispersed_over = stores.dispersed_over,
                                    .need = stores.need,
                                    .key_store = flag_value(call, "key-store"),
                                    .catalog = flag_value(call, "catalog"),
                                    .single_writer = flag_count(call, "single-writer")};
    AUTO_RESULT reed_recover_result *found = NULL;
    status outcome = reed_recover(call->op, &login, &options, &found);
    if (found)
        report(call, found);
    return outcome;
}

const command recover_command = {
    .name = "recover",
    .arguments = "",
    .purpose = "Rebuild a repository from its stores, or make a copy the live one",
    .details =
        "Run it when the journal is broken, when the stores hold files that the journal does not name, or "
        "when both copies of config are lost. A lost catalog needs no recovery. It reads the stores, starts "
        "a new line of the journal if need be, and makes the catalog and config anew. That takes room in "
        "TMPDIR for two catalogs. It also records that the stores or the catalog have moved. If the deciding "
        "store of a dispersal is lost, it names another; of several --data-store, the first that is in use "
        "decides. With --promote, "
        "an admin with the authority makes a mirror or an older copy the live repository. That keeps every "
        "removal that the key managers or this machine know of, and rekeys every vault. Clients and key "
        "managers then follow by themselves.",
    .examples = "reed -r /srv/backup recover\n"
                "reed -r s3:https://s3.example.com/bucket/reed recover --single-writer\n"
                "reed -r /srv/new recover --data-store s3:https://s3.example.com/bucket/reed\n"
                "reed -r /srv/backup recover --catalog postgresql://reed@db/reed\n"
                "reed -r /mnt/mirror recover --promote --authority authority",
    .flags =
        FLAGS(DATA_STORE_FLAG, NEED_FLAG, KEY_STORE_FLAG, CATALOG_FLAG, SINGLE_WRITER_FLAG, PROMOTION_FLAGS),
    .run = run,
};
