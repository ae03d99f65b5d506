#include "support/world.h"

#include "base/clock.h"
#include "base/text.h"
#include "client/identity_file.h"
#include "client/restore/restore.h"
#include "net/socket.h"
#include "os/atomic_file.h"
#include "support/check.h"

#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t start_shell(const char *line) {
    AUTO_FREE char *script = xprintf("PATH=$(dirname \"$REED\"):$PATH; %s", line);
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execl("/bin/bash", "bash", "-c", script, (char *)NULL);
        _exit(127);
    }
    require_memory(child > 0);
    return child;
}

int shell(const char *format, ...) {
    AUTO_FREE char *line = NULL;
    int outcome = 0;
    va_list args;
    va_start(args, format);
    require_memory(vasprintf(&line, format, args) >= 0);
    va_end(args);
    require_memory(waitpid(start_shell(line), &outcome, 0) > 0);
    return WIFEXITED(outcome) ? WEXITSTATUS(outcome) : 128 + WTERMSIG(outcome);
}

static void set_path(const char *variable, const char *root, const char *name) {
    AUTO_FREE char *path = xprintf("%s/%s", root, name);
    setenv(variable, path, 1);
}

static uint8_t format_of_new_worlds = FORMAT_NEWEST;

void world_use_format(uint8_t format) {
    format_of_new_worlds = format;
}

static const char *catalog_of_new_worlds;

void world_use_catalog(const char *url) {
    catalog_of_new_worlds = url;
}

world *world_new(const settings *chosen) {
    world *w = xcalloc(1, sizeof *w);
    const char *temporary = getenv("TMPDIR");
    w->root = xprintf("%s/reed-test-XXXXXX", temporary ? temporary : "/tmp");
    require_memory(mkdtemp(w->root) && chdir(w->root) == 0);
    w->repo = xprintf("%s/repo", w->root);
    set_path("XDG_CACHE_HOME", w->root, "cache");
    set_path("XDG_STATE_HOME", w->root, "state");
    set_path("XDG_CONFIG_HOME", w->root, "config");
    setenv("REED_REPO", w->repo, 1);
    setenv("REED_PASSWORD", WORLD_PASSPHRASE, 1);
    signal(SIGPIPE, SIG_IGN);
    buf_add(&w->custody.passphrase, span_text(WORLD_PASSPHRASE));
    AUTO_FREE char *url = catalog_of_new_worlds ? xstrdup(catalog_of_new_worlds) : NULL;
    repository_plan plan = {.where.catalog = url, .format = format_of_new_worlds};
    INSIST(repository_init(w->repo, &plan, chosen ? chosen : &default_settings, &w->custody));
    INSIST(repository_locate(w->repo, &w->stores));
    w->custody.key_store = authority_in_store_of(&w->stores);
    INSIST(session_open_founder(&w->admin, &(session_options){.address = w->repo}, &w->custody.authority));
    return w;
}

void world_free(world *w) {
    vec_each (child, &w->services) {
        /* One that the test has reaped is no longer ours. */
        if (waitpid(*child, NULL, WNOHANG) == 0 && kill(*child, SIGTERM) == 0)
            waitpid(*child, NULL, 0);
    }
    session_free(&w->admin);
    authority_custody_free(&w->custody);
    repository_free(&w->stores);
    require_memory(chdir("/") == 0);
    shell("chmod -R u+rwX '%s'; rm -rf '%s'", w->root, w->root);
    free(w->services.at);
    free(w->root);
    free(w->repo);
    free(w);
}

authority_custody world_locked_custody(world *w) {
    return (authority_custody){.key_store = authority_in_store_of(&w->stores)};
}

roster_change world_roster_change(world *w) {
    return (roster_change){.s = &w->admin, .custody = &w->custody};
}

enrollees world_enrollee(const world *w, const char *name, const char *vault_name) {
    SCOPED(strings) names = {0};
    strings_add(&names, name);
    enrollees list = {0};
    INSIST(enrollees_prepare(&names, &(enrollee_options){.directory = w->root, .default_vault = vault_name},
                             &list));
    return list;
}

static void add_member(world *w, const char *name, member_kind kind, const char *vault_name,
                       const strings *attributes) {
    SCOPED(enrollees) added = world_enrollee(w, name, vault_name);
    SCOPED(roster_change) change = world_roster_change(w);
    change.enrollees = &added;
    INSIST(members_add(&change, kind, attributes));
}

void world_add_user(world *w, const char *name, const char *attributes) {
    SCOPED(strings) list = {0};
    AUTO_FREE char *copy = xstrdup(attributes);
    char *rest = NULL;
    for (char *word = strtok_r(copy, " ", &rest); word; word = strtok_r(NULL, " ", &rest))
        strings_add(&list, word);
    add_member(w, name, MEMBER_USER, NULL, &list);
}

void world_add_host(world *w, const char *name, const char *vault_name) {
    add_member(w, name, MEMBER_HOST, vault_name, &(strings){0});
}

status world_login(const world *w, const char *name, const char *address, session *out) {
    AUTO_FREE char *file = xprintf("%s/%s.id", w->root, name);
    SCOPED(identity) me = {0};
    TRY(identity_load(file, &me));
    return session_open(out, &(session_options){.address = address ? address : w->repo}, &me);
}

char *world_add_service(world *w, const char *name, member_kind kind) {
    SCOPED(enrollees) added = world_enrollee(w, name, NULL);
    SCOPED(roster_change) change = world_roster_change(w);
    change.enrollees = &added;
    AUTO_CLOSE int probe = -1;
    INSIST(socket_listen("127.0.0.1:0", &probe));
    char *address = xstrdup(socket_name(probe, false).s);
    INSIST(service_add(&change, kind, address));
    return address;
}

static char *service_command(const char *name, member_kind kind, const char *flags, const char *log) {
    if (kind == MEMBER_KEYD)
        return xprintf("exec reed keyd -i %s.id --state %s.state %s 2>%s", name, name, flags, log);
    return xprintf("exec reed serve -i %s.id -r repo %s 2>%s", name, flags, log);
}

pid_t world_start_service(world *w, const char *name, member_kind kind, const char *flags) {
    AUTO_FREE char *log = xprintf("%s.log", name);
    AUTO_FREE char *line = service_command(name, kind, flags, log);
    unlink(log);
    pid_t child = start_shell(line);
    vec_add(&w->services, child);
    backoff pause = {.patience = 30};
    while (shell("grep -qs listening %s", log) != 0) {
        if (backoff_wait(&pause))
            continue;
        shell("cat %s >&2", log);
        INSIST(failure(ERR_FAILED, "%s did not start", name));
    }
    return child;
}

void write_random_file(const char *path, uint64_t seed, size_t size) {
    AUTO_FREE char *parent = path_parent(path);
    AUTO_FREE uint8_t *bytes = xcalloc(size + 1, 1);
    rng_fill(&(rng){.state = seed}, bytes, size);
    INSIST(make_directories(parent, 0755));
    INSIST(file_write(path, &(span){.p = bytes, .n = size}, 1, 0644, FILE_REPLACE));
}

status backup_path(session *s, const char *vault_name, const char *path, backup_report *out) {
    SCOPED(backup_options) options = {0};
    backup_report unused = {0};
    strings_add(&options.paths, path);
    return backup_run(s, vault_name, &options, out ? out : &unused);
}

status restore_path(session *s, const char *vault_name, const digest *id, const char *path,
                    const char *target) {
    SCOPED(history) saved = {0};
    history_item *item;
    TRY(history_load(s, vault_name, may_read, &saved));
    TRY(history_find(&saved, id ? hex_id(id).s : "latest", &item));
    TRY(history_open(item));

    AUTO_FREE char *absolute = path_absolute(path);
    SCOPED(restore_report) report = {0};
    TRY(restore_snapshot(item, &(restore_options){.target = target, .start_path = absolute}, &report));
    if (report.damaged)
        return failure(ERR_DAMAGED, "%s is damaged", report.damaged_paths.at[0]);
    if (report.failed)
        return failure(ERR_FAILED, "some files could not be written");
    return OK;
}
