#include "cli/login.h"

#include "base/operation.h"
#include "base/threads.h"
#include "cli/commands.h"
#include "cli/passphrase.h"
#include "client/identity_file.h"
#include "os/processors.h"

#include <unistd.h>

enum { MOST_THREADS = 256, DEFAULT_MOST_THREADS = 32 };

void login_free(login *l) {
    amendment_free(&l->change);
    custody_free(&l->held);
    session_free(&l->s);
    repository_free(&l->stores);
    identity_free(&l->me);
    free(l->address);
}

char *identity_path(const invocation *call) {
    const char *named = flag_or(call, "identity", "REED_IDENTITY");
    AUTO_FREE char *directory = xdg_directory("XDG_CONFIG_HOME", ".config");
    return named ? xstrdup(named) : xprintf("%s/identity", directory);
}

typedef status unlocker(void *locked, span passphrase);

static status try_on_identity(void *id, span passphrase) {
    return identity_unlock(id, passphrase);
}

static status try_on_authority(void *held, span passphrase) {
    return custody_unlock(held, passphrase);
}

/* `passwd` is the command that changes the passphrase of what is locked. */
static STATUS unlock_with(const given_passphrase *given, unlocker *unlock, void *locked, const char *name,
                          const command *passwd) {
    status result = unlock(locked, buf_span(&given->text));
    if (result == ERR_PASSPHRASE && given->undecoded.n) {
        result = unlock(locked, buf_span(&given->undecoded));
        if (result == OK)
            notice(NOTICE_INFO,
                   "%s is sealed with the bytes of this UTF-16 file, so typing the passphrase does not open "
                   "it. To mend that, give the same file to: reed %s --new-password-file",
                   name, passwd->name);
    }
    if (result != ERR_PASSPHRASE)
        return result;
    const char *oddity = passphrase_oddity(buf_span(&given->text));
    if (oddity)
        return failure(result, "wrong passphrase for %s. The one given %s", name, oddity);
    return failure(result, "wrong passphrase for %s", name);
}

static STATUS unlock_identity(const invocation *call, const char *path, identity *id) {
    SCOPED(given_passphrase) passphrase = {0};
    if (id->has_keys)
        return OK;
    if (!id->locked_seed.n)
        return failure(ERR_FAILED,
                       "%s holds no private keys. If an admin sent it, join it to yours with: "
                       "reed identity pin %s",
                       path, path);
    TRY(passphrase_get(call, "your identity", &passphrase));
    return unlock_with(&passphrase, try_on_identity, id, path, &identity_passwd_command);
}

status load_identity(const invocation *call, const char *path, bool unlock, identity *out) {
    TRY(identity_load(path, out));
    return unlock ? unlock_identity(call, path, out) : OK;
}

static bool is_for_another_repository(const identity *id, const char *address) {
    SCOPED(repository) there = {0};
    return address && !address_is_remote(address) && repository_locate(address, &there) == OK &&
           !digest_equal(&there.id, &id->anchor.repository);
}

status check_repository_name(const char *address) {
    if (!address || !*address)
        return failure(ERR_USAGE, "name the repository with --repo or REED_REPO");
    if (!address_is_remote(address) && names_a_scheme(address))
        return failure(
            ERR_USAGE,
            "a repository is a directory, or reeds://HOST:PORT. For S3, give a directory, "
            "and the bucket as --data-store to init. Write ./ before a directory whose name has a colon");
    return OK;
}

status login_identify(const invocation *call, login *l) {
    const char *address = flag_or(call, "repo", "REED_REPO");
    AUTO_FREE char *path = identity_path(call);
    bool named = flag_or(call, "identity", "REED_IDENTITY"), found = named || access(path, F_OK) == 0;
    if (found)
        TRY(about_flag("identity", identity_load(path, &l->me)));
    if (found && !named && is_for_another_repository(&l->me, address)) {
        notice(NOTICE_DETAIL, "%s is not for this repository; acting as its founder", path);
        identity_free(&l->me);
    } else if (found && !l->me.anchored) {
        return failure(ERR_DENIED,
                       "access denied: %s belongs to no repository yet. Send %s.pub to an admin, and "
                       "take their answer with: reed identity pin FILE",
                       path, path);
    }
    address = address ? address : l->me.address;
    TRY(check_repository_name(address));
    l->address = xstrdup(address);
    return l->me.anchored ? unlock_identity(call, path, &l->me) : OK;
}

status login_authority(const invocation *call, login *l) {
    SCOPED(given_passphrase) passphrase = {0};
    if (!l->stores.keys && l->address && !address_is_remote(l->address))
        TRY(repository_locate(l->address, &l->stores));
    l->held.file = flag_or(call, "authority", "REED_AUTHORITY");
    l->held.repo = l->stores.keys ? &l->stores : NULL;
    status result = custody_fetch(&l->held);
    if (result == ERR_NOT_FOUND && !l->me.anchored && !l->held.file)
        return failure(ERR_FAILED,
                       "say who you are with --identity. To act as the founder takes the authority, but %s",
                       status_message());
    TRY(result);
    TRY(passphrase_of_authority(call, &passphrase));
    const char *name = l->held.file ? l->held.file : "the authority";
    return unlock_with(&passphrase, try_on_authority, &l->held, name, &authority_passwd_command);
}

status login_connect(const invocation *call, login *l) {
    uint64_t threads = LESSER(processor_count(), (size_t)DEFAULT_MOST_THREADS), limit = 0;
    TRY(flag_number(call, "threads", 1, MOST_THREADS, &threads));
    TRY(flag_size(call, "limit-upload", KIB, &limit));
    session_options options = {l->address, flag_or(call, "cache-dir", "REED_CACHE_DIR"), (size_t)threads,
                               limit};
    return l->me.anchored ? session_open(&l->s, &options, &l->me)
                          : session_open_founder(&l->s, &options, &l->held.authority);
}

status login_open(const invocation *call, login *l) {
    TRY(login_identify(call, l));
    if (!l->me.anchored)
        TRY(login_authority(call, l));
    TRY(login_connect(call, l));
    custody_free(&l->held);
    return OK;
}

status login_admin(const invocation *call, login *l) {
    TRY(login_identify(call, l));
    if (!l->me.anchored)
        TRY(login_authority(call, l));
    TRY(login_connect(call, l));
    if (!member_is_admin(l->s.self))
        return failure(ERR_DENIED, "access denied: only an admin may do that, and %s is none",
                       l->s.self->name);
    l->change = (amendment){&l->s, &l->held, .despite_damage = flag_count(call, "despite-damage")};
    return l->me.anchored ? login_authority(call, l) : OK;
}

const char *chosen_vault(const invocation *call, const session *s) {
    return named_vault(call) ? named_vault(call) : default_vault_name(s);
}

void given_locations(const invocation *call, locations *out) {
    const char *const names[] = {"data-store", "key-store", "catalog"};
    char **slots[] = {&out->data_store, &out->key_store, &out->catalog};
    for (size_t i = 0; i < COUNT(names); i++)
        *slots[i] = flag_value(call, names[i]) ? xstrdup(flag_value(call, names[i])) : NULL;
}

status local_repository(const invocation *call, const char **out) {
    *out = flag_or(call, "repo", "REED_REPO");
    TRY(check_repository_name(*out));
    return address_is_remote(*out)
               ? failure(ERR_USAGE, "%s needs the repository's directory as --repo", call->command->name)
               : OK;
}
