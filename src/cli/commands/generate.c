#include "cli/commands.h"
#include "cli/help.h"

static status run(invocation *call) {
    static const struct {
        const char *name;
        void (*write)(void);
    } shells[] = {
        {"bash", write_bash_completion}, {"zsh", write_zsh_completion}, {"fish", write_fish_completion}};
    if (call->words.n == 2 && strcmp(call->words.at[0], "man") == 0)
        return write_man_pages(call->words.at[1]);
    for (size_t i = 0; i < COUNT(shells) && call->words.n == 1; i++)
        if (strcmp(call->words.at[0], shells[i].name) == 0) {
            shells[i].write();
            return OK;
        }
    return failure(ERR_USAGE, "generate takes bash, zsh, fish, or man and a directory");
}

const command generate_command = {
    .name = "generate",
    .arguments = "bash|zsh|fish|man DIR",
    .min_words = 1,
    .max_words = 2,
    .purpose = "Print a completion script, or write the man pages",
    .examples = "source <(reed generate bash)\nreed generate man ~/.local/share/man/man1",
    .run = run,
};
