#include "api/login.h"

#include "base/operation.h"
#include "client/identity_file.h"
#include "client/passphrase.h"
#include "os/processors.h"

#include <unistd.h>

enum { DEFAULT_MAX_THREADS = 32 };

void member_login_free(member_login *login) {
    authority_custody_free(&login->custody);
    session_free(&login->session);
    repository_free(&login->stores);
    identity_free(&login->identity);
    free(login->address);
    free(login->cache_directory);
    free(login->authority_file);
}

char *identity_file_path(const reed_open_options *options) {
    if (options->identity_file)
        return xstrdup(options->identity_file);
    AUTO_FREE char *directory = xdg_directory("XDG_CONFIG_HOME", ".config");
    return xprintf("%s/identity", directory);
}

/* It leaves `stores` open if there is a repository. */
static bool is_for_another_repository(const identity *id, const char *address, repository *stores) {
    if (!address || address_is_remote(address))
        return false;
    if (!stores->keys && repository_locate(address, stores) != OK) {
        repository_free(stores);
        return false;
    }
    return !digest_equal(&stores->id, &id->anchor.repository);
}

status check_repository_address(const char *address) {
    if (!address || !*address)
        return failure(ERR_USAGE, "name the repository with --repo or REED_REPO");
    if (address_is_remote(address) || !names_a_scheme(address) || store_knows_scheme(address))
        return OK;
    return failure(ERR_USAGE,
                   "a repository is a directory, s3:https://HOST/BUCKET/PREFIX, sftp:USER@HOST:PATH or "
                   "reeds://HOST:PORT. Write ./ before a directory whose name has a colon");
}

status check_repository_directory(const char *address, const char *work) {
    TRY(check_repository_address(address));
    if (address_is_remote(address))
        return failure(ERR_USAGE, "%s needs the repository's directory or store as --repo", work);
    return OK;
}

/* Leaves `id` unset if the caller is to act as the founder. */
static STATUS find_identity(const reed_open_options *options, const char *path, member_login *login) {
    identity *id = &login->identity;
    bool is_default = !options->identity_file;
    if (is_default && access(path, F_OK) != 0)
        return OK;
    status loaded = identity_load(path, id);
    if (loaded != OK)
        return failure(loaded, "--identity: %s", status_message());
    if (is_default && is_for_another_repository(id, options->repository, &login->stores)) {
        notice(NOTICE_DETAIL, "%s is not for this repository; acting as its founder", path);
        identity_free(id);
        return OK;
    }
    if (!id->anchored)
        return failure(ERR_DENIED,
                       "access denied: %s belongs to no repository yet. Send %s.pub to an admin, and "
                       "take their answer with: reed identity pin FILE",
                       path, path);
    return OK;
}

bool member_login_is_founder(const member_login *login) {
    return !login->identity.anchored;
}

status member_login_identify(member_login *login, const reed_open_options *options) {
    AUTO_FREE char *path = identity_file_path(options);
    TRY(find_identity(options, path, login));
    const char *address = options->repository ? options->repository : login->identity.address;
    TRY(check_repository_address(address));
    login->address = xstrdup(address);
    if (member_login_is_founder(login))
        return OK;
    return unlock_identity_file(options, path, &login->identity);
}

static status try_on_authority(void *custody, span passphrase) {
    return custody_unlock(custody, passphrase);
}

static STATUS locate_stores(member_login *login, const reed_open_options *options) {
    if (options->cache_directory && !login->cache_directory)
        login->cache_directory = xstrdup(options->cache_directory);
    bool is_direct = login->address && !address_is_remote(login->address);
    if (is_direct && !login->stores.keys)
        TRY(repository_locate(login->address, &login->stores));
    login->stores.cache_directory = login->cache_directory;
    return OK;
}

static STATUS locate_authority(member_login *login, const reed_open_options *options) {
    TRY(locate_stores(login, options));
    /* Without a catalog the authority is still read from its own name, which is a way to save it from a
     * damaged repository. */
    if (login->stores.keys && !login->is_recovering && !options->authority_file)
        status_save(&login->opened, repository_open(&login->stores));
    if (login->stores.keys)
        login->custody.key_store = authority_in_store_of(&login->stores);
    if (options->authority_file && !login->authority_file)
        login->authority_file = xstrdup(options->authority_file);
    login->custody.file = login->authority_file;
    return OK;
}

status member_login_unlock_authority(member_login *login, const reed_open_options *options) {
    TRY(locate_authority(login, options));
    status fetched = custody_fetch(&login->custody);
    if (fetched == ERR_NOT_FOUND && member_login_is_founder(login) && !login->authority_file)
        return failure(ERR_FAILED,
                       "say who you are with --identity. To act as the founder takes the authority, but %s",
                       status_message());
    TRY(fetched);
    passphrase_prompt prompt = {.request = {.kind = REED_SECRET_AUTHORITY, .file = login->authority_file},
                                .unlock = try_on_authority,
                                .locked = &login->custody};
    return passphrase_prompt_run(&prompt, options);
}

status member_login_authority_only(member_login *login, const reed_open_options *options) {
    if (options->repository)
        login->address = xstrdup(options->repository);
    else if (!options->authority_file)
        TRY(member_login_identify(login, options));
    return member_login_unlock_authority(login, options);
}

status member_login_connect(member_login *login, const reed_open_options *options) {
    if (options->threads > REED_MAX_THREADS)
        return failure(ERR_USAGE, "there can be at most %d threads", REED_MAX_THREADS);
    if (login->opened.code != OK)
        return status_restore(&login->opened);
    TRY(locate_stores(login, options));
    session_options chosen = {.address = login->address,
                              .cache_directory = login->cache_directory,
                              .threads = options->threads,
                              .upload_limit = options->upload_limit,
                              .located = login->stores.keys ? &login->stores : NULL,
                              .keyring_may_be_lost = login->keyring_may_be_lost};
    if (chosen.threads == 0)
        chosen.threads = LESSER(processor_count(), (size_t)DEFAULT_MAX_THREADS);
    if (member_login_is_founder(login))
        return session_open_founder(&login->session, &chosen, &login->custody.authority);
    return session_open(&login->session, &chosen, &login->identity);
}

status member_login_open(member_login *login, const reed_open_options *options) {
    TRY(member_login_identify(login, options));
    if (member_login_is_founder(login))
        TRY(member_login_unlock_authority(login, options));
    TRY(member_login_connect(login, options));
    if (!options->as_admin) {
        authority_custody_free(&login->custody);
        return OK;
    }
    const member *self = login->session.self;
    if (!member_is_admin(self))
        return failure(ERR_DENIED, "access denied: only an admin may do that, and %s is none", self->name);
    TRY(connection_require_live(login->session.connection));
    if (member_login_is_founder(login))
        return OK;
    return member_login_unlock_authority(login, options);
}
