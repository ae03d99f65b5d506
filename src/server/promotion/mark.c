#include "server/promotion/mark.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/catalog.h"
#include "store/place.h"

#include <sys/stat.h>

/* It opens none of the stores that `config` names. */
static STATUS read_config_alone(const char *address, repository *out) {
    out->address = names_a_scheme(address) ? xstrdup(address) : path_absolute(address);
    TRY(store_open(out->address, &out->home));
    out->data = out->keys = out->home;
    return repository_read_config(out);
}

static STATUS require_named(const char *in_config, const char *named, const char *flag) {
    if (!in_config || named)
        return OK;
    return failure(ERR_USAGE,
                   "config names the store %s, which may be the original's. Say where the copy of that lies, "
                   "with %s",
                   in_config, flag);
}

static char *copy_if_named(const char *place) {
    return place ? xstrdup(place) : NULL;
}

static STATUS read_head(repository *copy, mirror_head *head) {
    TRY(mirror_head_read(copy->home, head, NULL));
    if (!head->entry)
        return failure(ERR_FAILED,
                       "%s is a mirror whose first copy has not finished, so it cannot be promoted",
                       copy->address);
    copy->has_single_writer = head->has_single_writer;
    return OK;
}

status copy_locate(const char *address, const copy_places *named, repository *out, mirror_head *head) {
    SCOPED(repository) stated = {0};
    status result = read_config_alone(address, &stated);
    if (result != ERR_NO_REPO && result != ERR_DAMAGED)
        TRY(result);
    if (stated.where.sites.n && !named->data_store)
        return failure(ERR_USAGE,
                       "config names dispersed stores, which may be the original's. If one of them is lost, "
                       "a plain reed recover goes on without it. To promote them, first copy them to one "
                       "place with reed mirror");
    TRY(require_named(stated.where.data_store, named->data_store, "--data-store"));
    TRY(require_named(stated.where.key_store, named->key_store, "--key-store"));
    if (stated.where.catalog && !named->catalog)
        notice(NOTICE_INFO,
               "the PostgreSQL catalog that config names may be the original's, so it is left alone "
               "and SQLite is used. Name a database with --catalog");

    SCOPED(locations) where = {.data_store = copy_if_named(named->data_store),
                               .key_store = copy_if_named(named->key_store),
                               .catalog = xstrdup(named->catalog ? named->catalog : "sqlite")};
    TRY(repository_relocate(address, &where, out));
    return out->is_mirror ? read_head(out, head) : OK;
}

status copy_require_source_gone(const repository *copy, const char *source) {
    /* The mirror may have been moved to where its source was. */
    if (store_address_lies_within(source, copy->address) && store_address_lies_within(copy->address, source))
        return OK;
    SCOPED(repository) found = {0};
    status result = read_config_alone(source, &found);
    TRY(check_cancelled());
    if (result == ERR_NO_REPO)
        notice(NOTICE_DETAIL, "the mirror's source is gone: %s", status_message());
    else if (result != OK)
        warning("the mirror's source cannot be read, and is taken to be lost. If it is not, stop all that "
                "uses it: %s",
                status_message());
    if (result != OK || found.is_mirror || !digest_equal(&found.id, &copy->id))
        return OK;
    return failure(
        ERR_FAILED,
        "the mirror's source %s is still there, so nothing was changed. Backups would go to two "
        "places. To move for good, stop all that uses it, run `reed mirror` once more, and go on with "
        "--despite-original",
        source);
}

/* A copy that was made with hard links shares its catalog, the one file that changes in place. */
static STATUS unshare_catalog(const repository *repo) {
    AUTO_FREE char *path = xprintf("%s/catalog.db", repo->address);
    struct stat about;
    if (repo->is_url || lstat(path, &about) != 0 || (S_ISREG(about.st_mode) && about.st_nlink == 1))
        return OK;
    return catalog_remove_files(path);
}

status copy_mark_as_promoting(repository *repo, uint32_t roster_number) {
    TRY(repository_try_stores(repo));
    TRY(unshare_catalog(repo));
    repo->is_mirror = false;
    if (!repo->promoting_from)
        repo->promoting_from = roster_number;
    return repository_write_config(repo);
}

status copy_make_live(repository *repo) {
    TRY(mirror_heads_delete(repo->home));
    repo->promoting_from = 0;
    return repository_write_config(repo);
}
