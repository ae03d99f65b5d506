/* From the command line to an invocation. Flags may stand anywhere. */
#include "base/expand.h"
#include "base/text.h"
#include "cli/command.h"

#include <popt.h>

enum { POPT_END_OF_FLAGS = -1 };

typedef VEC(struct poptOption) option_table;

void invocation_free(invocation *call) {
    strings_free(&call->words);
    vec_each (f, &call->flags)
        free(f->value);
    free(call->flags.at);
}

static bool has_option(const option_table *table, const char *name) {
    vec_each (option, table)
        if (strcmp(option->longName, name) == 0)
            return true;
    return false;
}

static void add_options(option_table *table, const flag *list) {
    each_flag (f, list) {
        if (has_option(table, f->name))
            continue;
        /* popt returns `val` for each flag that it finds, so that is the place in the table, counted from 1.
         */
        struct poptOption option = {.longName = f->name,
                                    .shortName = f->letter,
                                    .argInfo = f->value ? POPT_ARG_STRING : POPT_ARG_NONE,
                                    .val = (int)table->n + 1,
                                    .argDescrip = f->value};
        vec_add(table, option);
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

/* Knows the flags of all commands. Where two define a flag differently, the one in `own` counts. */
static STATUS read_options(int argc, const char **argv, const flag *own, invocation *call) {
    AUTO_FREE option_table table = {0};
    add_options(&table, own);
    add_options(&table, global_flags);
    each_command (c)
        add_options(&table, c->flags);
    vec_push(&table);
    /* These would end the flags at the command's name. */
    unsetenv("POSIXLY_CORRECT");
    unsetenv("POSIX_ME_HARDER");
    poptContext parser = poptGetContext("reed", argc, argv, table.at, POPT_CONTEXT_NO_EXEC);
    int found = poptGetNextOpt(parser);
    for (; found > 0; found = poptGetNextOpt(parser)) {
        const struct poptOption *option = &table.at[found - 1];
        given_flag given = {.name = option->longName, .value = poptGetOptArg(parser)};
        if (given.value)
            given.value = with_home(given.value, option->argDescrip);
        vec_add(&call->flags, given);
    }
    status result = OK;
    if (found != POPT_END_OF_FLAGS)
        result = failure(ERR_USAGE, "%s: %s. See: reed --help", poptBadOption(parser, POPT_BADOPTION_NOALIAS),
                         poptStrerror(found));
    for (const char *word = poptGetArg(parser); word; word = poptGetArg(parser))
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

static const command *command_named(const char *name) {
    each_command (c)
        if (strcmp(c->name, name) == 0)
            return c;
    return NULL;
}

/* Takes the command's name, of one word or two, from the front of the words. */
static void find_command(invocation *call) {
    for (size_t length = 1; length <= 2 && length <= call->words.n; length++) {
        char *const *words = call->words.at;
        AUTO_FREE char *name = length == 1 ? xstrdup(words[0]) : xprintf("%s %s", words[0], words[1]);
        call->command = strchr(words[0], ' ') ? NULL : command_named(name);
        if (call->command) {
            drop_words(call, length);
            return;
        }
    }
}

static bool has_flag(const flag *list, const char *name) {
    each_flag (f, list)
        if (strcmp(f->name, name) == 0)
            return true;
    return false;
}

static STATUS check_usage(const invocation *call) {
    const command *c = call->command;
    vec_each (f, &call->flags)
        if (!has_flag(global_flags, f->name) && !has_flag(c->flags, f->name))
            return failure(ERR_USAGE, "%s has no flag --%s. See: reed %s --help", c->name, f->name, c->name);
    if (call->words.n >= c->min_words && call->words.n <= c->max_words)
        return OK;
    return failure(ERR_USAGE, "%s arguments. Usage: reed %s%s%s",
                   call->words.n < c->min_words ? "too few" : "too many", c->name, *c->arguments ? " " : "",
                   c->arguments);
}

/* For a command line that popt gave up on before it had read all flags. */
static bool mentions_flag(int argc, const char **argv, const char *spelling) {
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
        if (strcmp(argv[i], spelling) == 0)
            return true;
    return false;
}

/* Whether a flag takes a value can depend on the command, so a first pass only finds the command. */
static const flag *flags_of_named_command(int argc, const char **argv) {
    SCOPED(invocation) first_pass = {0};
    BEST_EFFORT(read_options(argc, argv, NULL, &first_pass));
    find_command(&first_pass);
    return first_pass.command ? first_pass.command->flags : NULL;
}

status invocation_parse(int argc, const char **argv, invocation *call) {
    status read = read_options(argc, argv, flags_of_named_command(argc, argv), call);
    if (read != OK) {
        call->json_events = mentions_flag(argc, argv, "--json-events");
        return read;
    }
    call->json = flag_count(call, "json") > 0;
    call->json_events = flag_count(call, "json-events") > 0;
    if (call->words.n && strcmp(call->words.at[0], "help") == 0) {
        drop_words(call, 1);
        vec_add(&call->flags, ((given_flag){.name = "help"}));
    }
    find_command(call);
    int before_words = argc - (int)call->words.n - 1;
    call->words_are_fenced = before_words > 0 && strcmp(argv[before_words], "--") == 0;
    if (!call->command || flag_count(call, "help"))
        return OK;
    return check_usage(call);
}
