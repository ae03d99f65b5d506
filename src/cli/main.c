#include "base/operation.h"
#include "cli/commands.h"
#include "cli/help.h"
#include "cli/output.h"
#include "cli/passphrase.h"
#include "cli/unused_flags.h"
#include "crypto/seal.h"
#include "crypto/sha256.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

enum { EXIT_INCOMPLETE = 3, EXIT_INTERRUPTED = 130 };

static int exit_code(status result) {
    static const int codes[STATUS_COUNT] = {
        [ERR_USAGE] = 2,    [ERR_DENIED] = 4,      [ERR_DAMAGED] = 5,
        [ERR_NO_REPO] = 10, [ERR_PASSPHRASE] = 12, [ERR_INTERRUPTED] = EXIT_INTERRUPTED};
    return result == OK ? EXIT_SUCCESS : codes[result] ? codes[result] : EXIT_FAILURE;
}

/* What a signal cancels. */
static reed_operation *running;

/* Every operation survives a crash, so a second Ctrl-C may simply end the process. */
static void on_signal(int number) {
    if (reed_operation_is_cancelled(running) && number == SIGINT)
        _exit(EXIT_INTERRUPTED);
    reed_operation_cancel(running);
}

static void catch_signals(void) {
    struct sigaction stop = {.sa_handler = on_signal, .sa_flags = SA_RESTART}, hangup;
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &stop, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* If the caller ignored it, nothing could learn how a command ended. */
    signal(SIGCHLD, SIG_DFL);
}

static void prepare_process(void) {
    /* A closed standard stream must not lend its number to a file of the repository. */
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            require_memory(open("/dev/null", O_RDONLY) == fd);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = GREATER(files.rlim_cur, LESSER(files.rlim_max, 65536));
        setrlimit(RLIMIT_NOFILE, &files);
    }
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
#ifndef REED_SANITIZED
    /* This also stops a core dump to a pipe, which ignores the limit. The leak checker cannot work under it.
     */
    prctl(PR_SET_DUMPABLE, 0);
    /* Large buffers go back to the system when they are freed, so memory follows the work at hand. */
    mallopt(M_MMAP_THRESHOLD, (int)MIB);
    mallopt(M_TRIM_THRESHOLD, 4 * (int)MIB);
#endif
}

static STATUS without_command(invocation *call) {
    bool asked = flag_count(call, "help");
    const char *first = call->words.n ? call->words.at[0] : NULL;
    if (!help_overview(asked ? stdout : stderr, first))
        return failure(ERR_USAGE, "there is no command \"%s\". See: reed --help", first);
    return asked ? OK : failure(ERR_USAGE, "name one of these commands");
}

static STATUS run(invocation *call) {
    TRY(output_start(flag_count(call, "quiet") ? -1 : flag_count(call, "verbose") > 0, &running));
    call->op = running;
    operation_enter(running);
    catch_signals();
    TRY(crypto_start());
    if (flag_count(call, "version"))
        return version_command.run(call);
    if (!call->command)
        return without_command(call);
    if (flag_count(call, "help")) {
        help_command(call->command);
        return OK;
    }
    warn_of_unused_flags(call);
    return call->command->run(call);
}

int main(int argc, const char **argv) {
    SCOPED(invocation) call = {0};
    status_saved outcome;
    prepare_process();
    status parsed = invocation_parse(argc, argv, &call);
    status_save(&outcome, parsed == OK ? run(&call) : parsed);
    passphrases_forget();
    status written = output_finish();
    if (outcome.code == OK)
        status_save(&outcome, written);
    if (outcome.code != OK)
        print_error(outcome.message);
    return outcome.code == OK && call.incomplete ? EXIT_INCOMPLETE : exit_code(outcome.code);
}
