#include "server/repository.h"

#include "access/authority.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/json.h"
#include "base/operation.h"
#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

enum { REPOSITORY_VERSION = 1, QUIET_ATTEMPTS = 5 };

blob_name name_of(const char *format, ...) {
    blob_name name;
    va_list args;
    va_start(args, format);
    vsnprintf(name.s, sizeof name.s, format, args);
    va_end(args);
    return name;
}

blob_name roster_blob(uint32_t number) {
    return name_of("keys/rosters/%010u", number);
}

blob_name keyring_blob(uint32_t roster_number, const digest *hash) {
    return name_of("keys/members/%010u-%s", roster_number, hex_id(hash).s);
}

blob_name record_blob(const digest *vault, uint32_t epoch) {
    return name_of("keys/vaults/%s/records/%010u", hex_id(vault).s, epoch);
}

blob_name state_blob(const record *r) {
    return name_of("keys/vaults/%s/state/%010u-%s", hex_id(&r->vault).s, r->epoch, hex_id(&r->state_hash).s);
}

blob_name snapshot_blob(const digest *vault, const digest *id) {
    return name_of("snapshots/%s/%s", hex_id(vault).s, hex_id(id).s);
}

void locations_free(locations *l) {
    free(l->data_store);
    free(l->key_store);
    free(l->catalog);
    *l = (locations){0};
}

void repository_free(repository *r) {
    catalog_release(&r->index);
    if (r->keys != r->data)
        store_release(&r->keys);
    store_release(&r->data);
    locations_free(&r->where);
    free(r->directory);
    *r = (repository){0};
}

static STATUS read_config(repository *r) {
    AUTO_FREE char *path = xprintf("%s/config", r->directory);
    SCOPED(buf) text = SECRET_BUF;
    OWNED(json_t) config = NULL;
    status result = file_read(path, 64 * KIB, &text);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO, "there is no repository at %s. Check --repo, or make one with: reed init",
                       r->directory);
    TRY(result);
    TRY(json_parse_document(buf_span(&text), "repository", REPOSITORY_VERSION, path, &config));
    r->where = (locations){json_get_text(config, "data_store"), json_get_text(config, "key_store"),
                           json_get_text(config, "catalog")};
    return json_get_hex(config, "id", &r->id, sizeof r->id)
               ? OK
               : failure(ERR_DAMAGED, "%s is damaged. Rebuild it with: reed recover", path);
}

status repository_write_config(const repository *r) {
    OWNED(json_t) config = json_document("repository", REPOSITORY_VERSION);
    json_set_hex(config, "id", SPAN_OF(r->id));
    const char *const keys[] = {"data_store", "key_store", "catalog"};
    const char *const values[] = {r->where.data_store, r->where.key_store, r->where.catalog};
    for (size_t i = 0; i < COUNT(keys); i++)
        if (values[i])
            json_set_text(config, keys[i], values[i]);
    SCOPED(buf) text = SECRET_BUF;
    buf_json(&text, config, JSON_INDENT(2));
    AUTO_FREE char *path = xprintf("%s/config", r->directory);
    /* The catalog's URL may hold a password. */
    return file_write(path, &(span){text.p, text.n}, 1, r->where.catalog ? 0600 : 0666, FILE_REPLACE);
}

static STATUS open_stores(repository *r) {
    TRY(store_open(r->where.data_store ? r->where.data_store : r->directory, &r->data));
    if (r->where.key_store)
        return store_open(r->where.key_store, &r->keys);
    r->keys = r->data;
    return OK;
}

status repository_locate(const char *directory, repository *out) {
    out->directory = path_absolute(directory);
    TRY(read_config(out));
    return open_stores(out);
}

static void override_store(const repository *r, char **slot, const char *given, bool own_is_default) {
    if (!given)
        return;
    free(*slot);
    *slot = names_a_scheme(given) ? xstrdup(given) : path_absolute(given);
    if (own_is_default && strcmp(*slot, r->directory) == 0)
        free(TAKE(*slot));
}

static STATUS override(repository *r, const locations *given) {
    override_store(r, &r->where.data_store, given->data_store, true);
    override_store(r, &r->where.key_store, given->key_store, !r->where.data_store);
    if (given->catalog) {
        bool remote = catalog_is_remote(given->catalog);
        if (!remote && strcmp(given->catalog, "sqlite") != 0)
            return failure(ERR_USAGE, "the catalog must be postgresql://USER@HOST/DATABASE, or sqlite");
        free(r->where.catalog);
        r->where.catalog = remote ? xstrdup(given->catalog) : NULL;
    }
    return open_stores(r);
}

status repository_relocate(const char *directory, const locations *given, repository *out) {
    out->directory = path_absolute(directory);
    status result = read_config(out);
    return result == OK || result == ERR_NO_REPO || result == ERR_DAMAGED ? override(out, given) : result;
}

static STATUS open_patiently(const char *url, catalog_mode mode, catalog **out) {
    backoff pause = {.patience = retry_patience()};
    for (size_t attempts = 1;; attempts++) {
        status result = catalog_open(url, mode, out);
        if (result == ERR_UNAVAILABLE && attempts == QUIET_ATTEMPTS)
            notice(NOTICE_INFO, "%s; trying again for up to %.0f s", status_message(), pause.patience);
        if (result != ERR_UNAVAILABLE || !backoff_wait(&pause))
            return result;
    }
}

/* Rebuilding discards a catalog, so it must not be another repository's. */
static STATUS check_may_discard(const repository *r) {
    OWNED(catalog) existing = NULL;
    status result = open_patiently(r->where.catalog, CATALOG_EXISTING, &existing);
    if (result == OK)
        result = schema_check(existing, &r->id);
    return result == ERR_DAMAGED ? OK : result;
}

status repository_open_catalog(repository *r, catalog_mode mode) {
    AUTO_FREE char *file = xprintf("%s/catalog.db", r->directory);
    if (mode == CATALOG_REBUILD && r->where.catalog)
        TRY(check_may_discard(r));
    TRY(open_patiently(r->where.catalog ? r->where.catalog : file, mode, &r->index));
    return mode == CATALOG_EXISTING ? schema_check(r->index, &r->id) : OK;
}

static status refuse_blob(void *s, const char *name, uint64_t size) {
    (void)size;
    return failure(ERR_FAILED, "%s is in use: it holds %s. To take it over, run: reed recover",
                   ((store *)s)->url, name);
}

static STATUS require_unused(store *s) {
    static const char *const prefixes[] = {"keys/", "containers/", "objects/", "snapshots/"};
    for (size_t i = 0; i < COUNT(prefixes); i++)
        TRY(store_list(s, prefixes[i], refuse_blob, s));
    return OK;
}

status repository_try_stores(const repository *r) {
    TRY(store_probe(r->data));
    return r->keys == r->data ? OK : store_probe(r->keys);
}

status repository_prepare(const char *directory, const locations *where, repository *out) {
    out->directory = path_absolute(directory);
    AUTO_FREE char *config = xprintf("%s/config", out->directory);
    if (access(config, F_OK) == 0)
        return failure(ERR_FAILED, "%s is in use: it has a file called config, as a repository does",
                       out->directory);
    TRY(override(out, where));
    TRY(require_unused(out->data));
    if (out->keys != out->data)
        TRY(require_unused(out->keys));
    TRY(repository_try_stores(out));
    TRY(make_directories(out->directory, 0777));
    return repository_open_catalog(out, out->where.catalog ? CATALOG_NEW : CATALOG_REBUILD);
}

status repository_create(repository *r, const team_roster *first, span sealed_keyring) {
    r->id = first->repository;
    TRY(store_put_new(r->keys, roster_blob(1).s, buf_span(&first->bytes)));
    TRY(store_put(r->keys, keyring_blob(1, &first->members.at[0].keys_hash).s, &sealed_keyring, 1));
    OWNED(db) d = NULL;
    TRY(catalog_write(r->index, &d));
    schema_finish(d, &r->id, 1, 0);
    return db_commit(d);
}

/* A put never replaces one, so that a crash leaves the old or the new. The highest number counts. */
static uint32_t newest_authority(const strings *names) {
    uint64_t number = 0;
    vec_each (name, names)
        if (!strchr(*name, '.'))
            number = strtoull(strrchr(*name, '/') + 1, NULL, 10);
    return (uint32_t)number;
}

status repository_get_authority(const repository *r, buf *out) {
    SCOPED(strings) names = {0};
    TRY(store_names(r->keys, "keys/authority/", &names));
    uint32_t number = newest_authority(&names);
    if (!number)
        return failure(ERR_NOT_FOUND,
                       "the authority is not in the repository; name its file with --authority");
    return store_get(r->keys, name_of("keys/authority/%010u", number).s, AUTHORITY_MAX_BYTES, out);
}

status repository_put_authority(const repository *r, span sealed) {
    SCOPED(strings) names = {0};
    TRY(store_names(r->keys, "keys/authority/", &names));
    if (sealed.n)
        TRY(store_put_new(r->keys, name_of("keys/authority/%010u", newest_authority(&names) + 1).s, sealed));
    vec_each (name, &names)
        TRY(store_remove(r->keys, *name));
    return OK;
}

status repository_get_roster(const repository *r, uint32_t number, team_roster **out) {
    SCOPED(buf) bytes = {0};
    OWNED(team_roster) found = NULL;
    TRY(store_get(r->keys, roster_blob(number).s, ROSTER_MAX_BYTES, &bytes));
    TRY(roster_decode(buf_span(&bytes), &found));
    if (found->number != number)
        return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", number, found->number);
    *out = TAKE(found);
    return OK;
}
