#include "base/operation.h"
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/output.h"

typedef struct {
    reed_tag_change change; /* it borrows the lists below */
    strings added, removed;
} tag_flags;

static void tag_flags_free(tag_flags *flags) {
    strings_free(&flags->added);
    strings_free(&flags->removed);
}

static STATUS read_tag_flags(const invocation *call, tag_flags *flags) {
    bool sets = flag_count(call, "set");
    bool edits = flag_count(call, "add") || flag_count(call, "remove");
    if (sets == edits)
        return failure(ERR_USAGE, "give either --set, or --add and --remove");
    flag_list(call, sets ? "set" : "add", &flags->added);
    flag_list(call, "remove", &flags->removed);
    strings_remove(&flags->added, "");
    if (flag_count(call, "add") && !flags->added.n)
        warning("--add names no tag");
    vec_each (tag, &flags->added)
        if (strings_has(&flags->removed, *tag))
            warning("--remove %s has no effect, because --add names that tag too", *tag);
    flags->change = (reed_tag_change){.struct_size = sizeof flags->change,
                                      .add = strings_view(&flags->added),
                                      .remove = strings_view(&flags->removed),
                                      .remove_all = sets};
    return OK;
}

static void print_as_json(const reed_tag_result *result) {
    print_json_array();
    for (size_t i = 0; i < result->count; i++) {
        const reed_tagged_snapshot *tagged = result->snapshots[i];
        json_t *fields = json_object();
        json_set_public_id(fields, "old_snapshot_id", &tagged->old_snapshot);
        json_set_public_id(fields, "snapshot_id", &tagged->snapshot);
        json_set_public_texts(fields, "tags", tagged->tags);
        print_json_element(fields);
    }
}

static void print_as_text(const reed_tag_result *result) {
    for (size_t i = 0; i < result->count; i++) {
        const reed_tagged_snapshot *tagged = result->snapshots[i];
        phrase old_id = short_public_id(&tagged->old_snapshot);
        if (tagged->changed)
            print_summary("snapshot %s is now %s", old_id.s, short_public_id(&tagged->snapshot).s);
        else
            print_summary("snapshot %s has those tags already", old_id.s);
    }
}

static status run(invocation *call) {
    SCOPED(tag_flags) tags = {0};
    SCOPED(filter_flags) narrowing = {0};
    OWNED(reed_session) opened = NULL;
    AUTO_RESULT reed_tag_result *result = NULL;
    TRY(read_tag_flags(call, &tags));
    TRY(open_session(call, &opened));
    TRY(read_filter(call, &narrowing));
    status outcome =
        reed_tag(call->op, opened, strings_view(&call->words), &narrowing.filter, &tags.change, &result);
    /* The snapshots that were changed before a failure have new ids all the same. */
    if (result && call->json)
        print_as_json(result);
    else if (result)
        print_as_text(result);
    return outcome;
}

const command tag_command = {
    .name = "tag",
    .arguments = "SNAPSHOT...",
    .min_words = 1,
    .max_words = MANY,
    .purpose = "Change the tags of snapshots",
    .details = "Tags are signed, so each snapshot is replaced by one with a new id and the same files and "
               "time. You can change those that you made with your present keys, in a vault where you may "
               "forget.",
    .examples = "reed tag latest --add keep\nreed tag 3f2a91c0 --set release,2026",
    .flags = FLAGS({"add", 0, "TAG[,TAG]", "Add these"}, {"remove", 0, "TAG[,TAG]", "Take these away"},
                   {"set", 0, "TAG[,TAG]", "Have just these; '' for none"}, FILTER_FLAGS),
    .run = run};
