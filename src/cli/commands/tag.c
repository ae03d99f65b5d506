#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"
#include "client/upkeep/retag.h"

static STATUS read_change(const invocation *call, tag_change *change) {
    change->clear = flag_count(call, "set");
    if (change->clear == (flag_count(call, "add") || flag_count(call, "remove")))
        return failure(ERR_USAGE, "give either --set, or --add and --remove");
    flag_list(call, change->clear ? "set" : "add", &change->added);
    flag_list(call, "remove", &change->removed);
    strings_remove(&change->added, "");
    if (flag_count(call, "add") && !change->added.n)
        warning("--add names no tag");
    vec_each (tag, &change->added)
        if (strings_has(&change->removed, *tag))
            warning("--remove %s has no effect, because --add names that tag too", *tag);
    return OK;
}

static status run(invocation *call) {
    SCOPED(tag_change) change = {0};
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    AUTO_FREE history_choice chosen = {0};
    TRY(read_change(call, &change));
    TRY(login_open(call, &l));
    TRY(select_named(call, &l.s, may_read, &h, &chosen));
    vec_each (item, &chosen) {
        TRY(retag_check(*item));
        TRY(history_open(*item));
    }
    if (call->json)
        print_json_array();
    vec_each (item, &chosen) {
        const digest *old = &(*item)->root.id;
        digest id;
        TRY(snapshot_retag(*item, &change, &id));
        if (call->json) {
            json_t *fields = json_object();
            json_set_id(fields, "old_snapshot_id", old);
            json_set_id(fields, "snapshot_id", &id);
            json_set_texts(fields, "tags", &(*item)->about.tags);
            print_json_element(fields);
        } else if (digest_equal(old, &id)) {
            print_summary("snapshot %s has those tags already", short_id(old).s);
        } else {
            print_summary("snapshot %s is now %s", short_id(old).s, short_id(&id).s);
        }
    }
    return OK;
}

const command tag_command = {
    "tag",
    "SNAPSHOT...",
    1,
    MANY,
    "Change the tags of snapshots",
    "Tags are signed, so each snapshot is replaced by one with a new id and the same files and time. You can "
    "change those that you made with your present keys, in a vault where you may forget.",
    "reed tag latest --add keep\nreed tag 3f2a91c0 --set release,2026",
    FLAGS({"add", 0, "TAG[,TAG]", "Add these"}, {"remove", 0, "TAG[,TAG]", "Take these away"},
          {"set", 0, "TAG[,TAG]", "Have just these; '' for none"}, FILTER_FLAGS),
    run};
