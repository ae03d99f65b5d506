/* From the command line to an invocation. Flags may stand anywhere. */
#include "base/expand.h"
#include "base/text.h"
#include "cli/command.h"

#include <popt.h>

typedef VEC(struct poptOption) option_table;

void invocation_free(invocation *call) {
    strings_free(&call->words);
    vec_each (f, &call->flags)
        free(f->value);
    free(call->flags.at);
}

static void add_options(option_table *table, const flag *list) {
    each_flag(f, list) {
        bool known = false;
        vec_each (option, table)
            known |= strcmp(option->longName, f->name) == 0;
        if (!known)
            vec_add(table,
                    ((struct poptOption){f->name, f->letter, f->value ? POPT_ARG_STRING : POPT_ARG_NONE, NULL,
                                         (int)table->n + 1, NULL, f->value}));
    }
}

static bool is_path(const char *kind) {
    static const char *const kinds[] = {"FILE", "DIR", "PATH", "REPO"};
    for (size_t i = 0; i < COUNT(kinds); i++)
        if (strcmp(kind, kinds[i]) == 0)
            return true;
    return false;
}

/* The shell leaves the ~ of --target=~/x alone, and so does systemd. */
static char *with_home(char *value, const char *kind) {
    if (!is_path(kind) || !starts_with(value, "~/"))
        return value;
    AUTO_FREE char *home = home_directory(NULL);
    if (!home)
        return value;
    char *whole = xprintf("%s%s", home, value + 1);
    free(value);
    return whole;
}

/* Where commands differ on a flag, `own` decides. */
static STATUS read_options(int argc, const char **argv, const flag *own, invocation *call) {
    AUTO_FREE option_table table = {0};
    add_options(&table, own);
    add_options(&table, global_flags);
    each_command(c) add_options(&table, c->flags);
    vec_push(&table);
    /* These would end the flags at the command's name. */
    unsetenv("POSIXLY_CORRECT");
    unsetenv("POSIX_ME_HARDER");
    poptContext parser = poptGetContext("reed", argc, argv, table.at, POPT_CONTEXT_NO_EXEC);
    int found;
    while ((found = poptGetNextOpt(parser)) > 0) {
        const struct poptOption *option = &table.at[found - 1];
        char *value = poptGetOptArg(parser);
        vec_add(&call->flags,
                ((given_flag){option->longName, value ? with_home(value, option->argDescrip) : NULL}));
    }
    status result = found == -1 ? OK
                                : failure(ERR_USAGE, "%s: %s. See: reed --help",
                                          poptBadOption(parser, POPT_BADOPTION_NOALIAS), poptStrerror(found));
    for (const char *word; (word = poptGetArg(parser));)
        strings_add(&call->words, word);
    poptFreeContext(parser);
    return result;
}

static void drop_words(invocation *call, size_t count) {
    for (size_t i = 0; i < count; i++)
        free(call->words.at[i]);
    call->words.n -= count;
    memmove(call->words.at, call->words.at + count, call->words.n * sizeof(char *));
}

static void find_command(invocation *call) {
    const strings *words = &call->words;
    AUTO_FREE char *two = words->n > 1 ? xprintf("%s %s", words->at[0], words->at[1]) : NULL;
    each_command(c) {
        const char *typed = strchr(c->name, ' ') ? two : words->n ? words->at[0] : NULL;
        if (typed && strcmp(c->name, typed) == 0) {
            call->command = c;
            drop_words(call, typed == two ? 2 : 1);
            return;
        }
    }
}

static bool lists(const flag *list, const char *name) {
    each_flag(f, list) if (strcmp(f->name, name) == 0) return true;
    return false;
}

static STATUS check_usage(const invocation *call) {
    const command *c = call->command;
    vec_each (f, &call->flags)
        if (!lists(global_flags, f->name) && !lists(c->flags, f->name))
            return failure(ERR_USAGE, "%s has no flag --%s. See: reed %s --help", c->name, f->name, c->name);
    if (call->words.n >= c->least && call->words.n <= c->most)
        return OK;
    return failure(ERR_USAGE, "%s arguments. Usage: reed %s%s%s",
                   call->words.n < c->least ? "too few" : "too many", c->name, *c->arguments ? " " : "",
                   c->arguments);
}

status invocation_parse(int argc, const char **argv, invocation *call) {
    SCOPED(invocation) guess = {0};
    BEST_EFFORT(read_options(argc, argv, NULL, &guess));
    find_command(&guess);
    TRY(read_options(argc, argv, guess.command ? guess.command->flags : NULL, call));
    if (call->words.n && strcmp(call->words.at[0], "help") == 0) {
        drop_words(call, 1);
        vec_add(&call->flags, ((given_flag){"help"}));
    }
    find_command(call);
    int before = argc - (int)call->words.n - 1;
    call->words_are_fenced = before > 0 && strcmp(argv[before], "--") == 0;
    call->json = flag_count(call, "json");
    return call->command && !flag_count(call, "help") ? check_usage(call) : OK;
}
