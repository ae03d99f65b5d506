/* The program: it prepares the process, runs one command, and turns the outcome into an exit code. */
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/help.h"
#include "cli/output.h"
#include "cli/passphrase.h"
#include "cli/unused_flags.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2,
    EXIT_INCOMPLETE = 3,
    EXIT_DENIED = 4,
    EXIT_DAMAGED = 5,
    EXIT_NO_REPO = 10,
    EXIT_PASSPHRASE = 12,
    EXIT_INTERRUPTED = 130,
};
enum { WANTED_OPEN_FILES = 65536 };

static int exit_code_of_failure(status result) {
    switch (result) {
    case ERR_USAGE:
        return EXIT_USAGE;
    case ERR_DENIED:
        return EXIT_DENIED;
    case ERR_DAMAGED:
        return EXIT_DAMAGED;
    case ERR_NO_REPO:
        return EXIT_NO_REPO;
    case ERR_PASSPHRASE:
        return EXIT_PASSPHRASE;
    case ERR_INTERRUPTED:
        return EXIT_INTERRUPTED;
    default:
        return EXIT_FAILURE;
    }
}

/* A signal can cancel it at any moment, so it is never freed. */
static reed_operation *running;

/* Every operation survives a crash, so a second Ctrl-C may simply end the process. */
static void on_signal(int number) {
    if (number == SIGINT && reed_operation_is_cancelled(running))
        _exit(EXIT_INTERRUPTED);
    reed_operation_cancel(running);
}

static bool is_ignored(int number) {
    struct sigaction current;
    return sigaction(number, NULL, &current) == 0 && current.sa_handler == SIG_IGN;
}

static void catch_signals(void) {
    struct sigaction cancel = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &cancel, NULL);
    sigaction(SIGTERM, &cancel, NULL);
    /* Under nohup it stays ignored. */
    if (!is_ignored(SIGHUP))
        sigaction(SIGHUP, &cancel, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* If the caller ignored it, nothing could learn how a command ended. */
    signal(SIGCHLD, SIG_DFL);
}

/* A closed standard stream must not lend its number to a file of the repository. */
static STATUS fill_standard_streams(void) {
    for (int fd = 0; fd <= STDERR_FILENO; fd++) {
        bool is_open = fcntl(fd, F_GETFD) >= 0;
        if (!is_open && open("/dev/null", O_RDONLY) != fd)
            return failure_errno("cannot open /dev/null in place of a closed standard stream");
    }
    return OK;
}

static void raise_limit_on_open_files(void) {
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return;
    files.rlim_cur = GREATER(files.rlim_cur, LESSER(files.rlim_max, (rlim_t)WANTED_OPEN_FILES));
    setrlimit(RLIMIT_NOFILE, &files);
}

static STATUS prepare_process(invocation *call) {
    bool quiet = flag_count(call, "quiet") > 0;
    event_style style = {
        .quiet = quiet, .verbose = !quiet && flag_count(call, "verbose") > 0, .as_json = call->json_events};
    output_start(quiet);
    TRY(events_start(style, &running));
    call->op = running;
    /* The command line's own warnings then take the same way as the library's. */
    operation_enter(running);
    catch_signals();
    raise_limit_on_open_files();
    return fill_standard_streams();
}

static STATUS run_without_command(const invocation *call) {
    const char *group = call->words.n ? call->words.at[0] : NULL;
    if (group && !help_has_group(group))
        return failure(ERR_USAGE, "there is no command \"%s\". See: reed --help", group);
    if (flag_count(call, "help")) {
        help_overview(stdout, group);
        return OK;
    }
    if (call->json_events)
        return failure(ERR_USAGE, "name a command. See: reed --help");
    help_overview(stderr, group);
    return failure(ERR_USAGE, "name one of these commands");
}

static STATUS run(int argc, const char **argv, invocation *call) {
    /* The flags say how errors are shown, so those that could be read count even if others could not. */
    status_saved parsed;
    status_save(&parsed, invocation_parse(argc, argv, call));
    TRY(prepare_process(call));
    TRY(status_restore(&parsed));

    if (flag_count(call, "version"))
        return version_command.run(call);
    if (!call->command)
        return run_without_command(call);
    if (flag_count(call, "help")) {
        help_command(call->command);
        return OK;
    }
    warn_of_unused_flags(call);
    return call->command->run(call);
}

int main(int argc, const char **argv) {
    reed_harden_process();
    SCOPED(invocation) call = {0};
    status_saved outcome;
    status_save(&outcome, run(argc, argv, &call));
    passphrases_forget();
    events_stop();
    status written = output_finish();
    if (outcome.code == OK)
        status_save(&outcome, written);
    if (outcome.code == OK)
        return call.incomplete || reed_operation_missed_a_store(call.op) ? EXIT_INCOMPLETE : EXIT_SUCCESS;
    int exit_code = exit_code_of_failure(outcome.code);
    show_error(outcome.code, outcome.message, exit_code);
    return exit_code;
}
