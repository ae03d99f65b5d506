/* reed/mirror.h. */
#include "server/mirror/mirror.h"
#include "api/call.h"
#include "api/login.h"
#include "api/result.h"
#include "client/identity_file.h"
#include "server/mirror/notes.h"

#include <unistd.h>

/* Access to the stores is all that mirroring takes, so the identity is never unlocked. */
static STATUS locate_source(const reed_open_options *options, repository *out) {
    SCOPED(identity) me = {0};
    AUTO_FREE char *path = identity_file_path(options);
    if (!options->repository && (options->identity_file || access(path, F_OK) == 0))
        TRY(identity_load(path, &me));
    const char *address = options->repository ? options->repository : me.address;
    TRY(check_repository_address(address));
    if (address_is_remote(address))
        return failure(ERR_USAGE,
                       "a mirror is copied from the stores, and not through a server. Run this where "
                       "the server runs, with the server's directory or store as --repo");
    out->cache_directory = options->cache_directory;
    return repository_locate(address, out);
}

static STATUS check_target_address(const char *address) {
    if (!*address)
        return failure(ERR_USAGE, "the mirror's address is empty");
    if (address_is_remote(address))
        return failure(ERR_USAGE,
                       "a mirror is a directory, s3:https://HOST/BUCKET/PREFIX or sftp:USER@HOST:PATH, "
                       "and not a server");
    return OK;
}

reed_status reed_mirror(reed_operation *op, const reed_open_options *login, const char *address,
                        const reed_mirror_options *options, reed_mirror_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    REQUIRE_ARGUMENT(address);
    reed_open_options opening;
    reed_mirror_options chosen;
    TRY(READ_OPTIONS(login, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    mirror_plan plan = {.max_deleted = chosen.has_max_deleted ? chosen.max_deleted : DEFAULT_MAX_DELETED,
                        .verify = chosen.verify,
                        .threads = opening.threads};
    if (plan.max_deleted > ALL_PER_MILLION)
        return failure(ERR_USAGE, "the fraction that may be deleted is at most a million per million");
    if (plan.threads > REED_MAX_THREADS)
        return failure(ERR_USAGE, "there can be at most %d threads", REED_MAX_THREADS);
    TRY(check_target_address(address));

    SCOPED(repository) target = {0};
    SCOPED(repository) source = {0};
    TRY(locate_source(&opening, &source));
    TRY(repository_relocate(address, &(locations){0}, &target));
    store_limit_uploads(target.home, opening.upload_limit);

    reed_mirror_result report = {0};
    status outcome = mirror_update(&source, &target, &plan, &report);
    if (report.address) {
        *out = result_new(sizeof **out);
        **out = report;
        (*out)->address = result_text(*out, report.address);
    }
    return outcome;
}

reed_status reed_mirror_drop(reed_operation *op, const reed_open_options *login, const char *address) {
    API_CALL(op);
    REQUIRE_ARGUMENT(address);
    reed_open_options opening;
    SCOPED(repository) source = {0};
    TRY(READ_OPTIONS(login, &opening));
    TRY(check_target_address(address));
    TRY(locate_source(&opening, &source));
    return mirror_note_drop(&source, address);
}
