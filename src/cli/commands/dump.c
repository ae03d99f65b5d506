#include "client/restore/dump.h"

#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"

#include <locale.h>
#include <unistd.h>

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(selection) sel = {0};
    /* So that libarchive writes names in UTF-8 as the text that they are. */
    setlocale(LC_CTYPE, "C.UTF-8");
    TRY(login_open(call, &l));
    TRY(select_snapshot(call, &l.s, call->words.at[0], call->words.n > 1 ? call->words.at[1] : NULL, &sel));
    const entry *e = &sel.start.e;
    if (e->type == ENTRY_SYMLINK)
        return failure(ERR_FAILED, "%s is a symbolic link to %s; dump that, or the directory", sel.path,
                       e->target.p);
    if (e->type > ENTRY_DIRECTORY)
        return failure(ERR_FAILED, "%s is neither a file nor a directory, and has no contents", sel.path);
    if (e->type == ENTRY_DIRECTORY && isatty(STDOUT_FILENO))
        return failure(ERR_USAGE, "%s is a directory; send the tar archive to a file or a pipe", sel.path);
    if (!isatty(STDOUT_FILENO))
        progress_begin("dumping", e->size, true);
    status result = e->type == ENTRY_FILE ? dump_file(sel.item->v, &sel.start, STDOUT_FILENO)
                                          : dump_tar(sel.item->v, &sel.start, sel.path, STDOUT_FILENO);
    progress_end();
    return result;
}

const command dump_command = {"dump",
                              "SNAPSHOT PATH",
                              1,
                              2,
                              "Print a file, or a directory as a tar archive",
                              "Damage ends the output at that point, with exit code 5.",
                              "reed dump latest /shop.sql | psql shop\nreed dump latest /etc > etc.tar",
                              FLAGS(FILTER_FLAGS),
                              run};
