#include "api/local_repository.h"

#include "api/locations.h"
#include "client/admin/first_roster.h"

#include <unistd.h>

static status get_authority(const void *repo, buf *sealed) {
    return repository_get_authority(repo, sealed);
}

static status put_authority(void *repo, span sealed) {
    return repository_put_authority(repo, sealed);
}

authority_in_store authority_in_store_of(repository *repo) {
    return (authority_in_store){.get = get_authority, .put = put_authority, .repo = repo};
}

/* The authority is saved first and the config file last, so a repository that can be opened has its keys. */
status repository_init(const char *address, const repository_plan *plan, const settings *chosen,
                       authority_custody *custody) {
    TRY(settings_check(chosen));
    TRY(require_format_for(&plan->where, plan->format));
    if (custody->file && access(custody->file, F_OK) == 0)
        return failure(ERR_FAILED, "%s is there already; an authority is never overwritten", custody->file);
    SCOPED(repository) repo = {.has_single_writer = plan->has_single_writer,
                               .cache_directory = plan->cache_directory};
    TRY(repository_prepare(address, &plan->where, &repo));
    OWNED(team_roster) first = NULL;
    SCOPED(buf) founder_keyring = {0};
    TRY(first_roster_make(chosen, plan->format, &custody->authority, &first, &founder_keyring));

    custody->key_store = authority_in_store_of(&repo);
    status saved = custody_save(custody);
    custody->key_store = (authority_in_store){0};
    TRY(saved);
    TRY(repository_create(&repo, first, buf_span(&founder_keyring)));
    return repository_write_config(&repo);
}
