#include "cli/commands.h"
#include "cli/filter.h"

#include <unistd.h>

static status run(invocation *call) {
    OWNED(reed_session) opened = NULL;
    TRY(open_session(call, &opened));
    OWNED(reed_snapshot) chosen = NULL;
    AUTO_FREE char *path = NULL;
    const char *inside = call->words.n > 1 ? call->words.at[1] : NULL;
    TRY(open_snapshot(call, opened, call->words.at[0], inside, &chosen, &path));
    return reed_dump_to_descriptor(call->op, chosen, path, STDOUT_FILENO);
}

const command dump_command = {
    .name = "dump",
    .arguments = "SNAPSHOT PATH",
    .min_words = 1,
    .max_words = 2,
    .purpose = "Print a file, or a directory as a tar archive",
    .details = "Damage ends the output at that point, with exit code 5.",
    .examples = "reed dump latest /shop.sql | psql shop\n"
                "reed dump latest /etc > etc.tar",
    .flags = FLAGS(FROM_DELETED_FLAG, FILTER_FLAGS),
    .run = run,
};
