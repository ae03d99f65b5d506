/* The file `config` at a repository's address, and its spare copy. */
#include "base/file.h"
#include "base/json.h"
#include "base/operation.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "os/atomic_file.h"
#include "server/repository.h"
#include "store/dispersal/dispersal.h"

#define CONFIG_MAX_BYTES (64 * KIB)

static const version_range config_versions = {.oldest = 1, .newest = JOURNAL_CONFIG_VERSION};
static const char *const known_keys[] = {"reed",    "version",        "id",         "single_writer",
                                         "mirror",  "promoting_from", "data_store", "key_store",
                                         "catalog", "dispersal",      "checksum"};

typedef struct {
    uint8_t version;
    digest id;
    bool has_single_writer, is_mirror;
    uint32_t promoting_from;
    locations where;
    char *checksum; /* as it is stated, even in a version that is not known */
} config_file;

static void config_file_free(config_file *config) {
    locations_free(&config->where);
    free(config->checksum);
}

/* It leaves out the locations, which people edit. A wrong one names a store that is not there. */
static phrase checksum_of_config(uint8_t version, const digest *id, bool has_single_writer, bool is_mirror,
                                 bool is_promoting) {
    uint8_t flags = (uint8_t)(has_single_writer | is_mirror << 1 | is_promoting << 2);
    digest hash = SHA256_OF(SPAN_OF(version), SPAN_OF(*id), SPAN_OF(flags));
    return hex_of((span){hash.b, 8});
}

static bool is_known_key(const char *key) {
    for (size_t i = 0; i < COUNT(known_keys); i++)
        if (strcmp(key, known_keys[i]) == 0 ||
            (starts_with(key, known_keys[i]) && strcmp(key + strlen(known_keys[i]), "_base64") == 0))
            return true;
    return false;
}

static bool is_intact(json_t *document, const config_file *config) {
    if (config->version < JOURNAL_CONFIG_VERSION)
        return !config->checksum && !config->is_mirror && !config->promoting_from;
    const char *key;
    json_t *value;
    json_object_foreach(document, key, value) {
        if (!is_known_key(key))
            return false;
    }
    phrase expected = checksum_of_config(config->version, &config->id, config->has_single_writer,
                                         config->is_mirror, config->promoting_from);
    return config->checksum && strcmp(config->checksum, expected.s) == 0;
}

static STATUS read_copy(const repository *repo, const char *name, config_file *out) {
    AUTO_FREE char *path = xprintf("%s/%s", repo->address, name);
    SCOPED(buf) text = SECRET_BUF;
    TRY(store_get(repo->home, name, CONFIG_MAX_BYTES, &text));
    OWNED(json_t) any_version = json_loadb(buf_string(&text), text.n, 0, NULL);
    out->checksum = json_get_text(any_version, "checksum");

    OWNED(json_t) document = NULL;
    status parsed =
        json_parse_versioned(buf_span(&text), "repository", config_versions, path, &document, &out->version);
    if (parsed != OK && !utf8_valid(buf_span(&text)))
        return failure(parsed,
                       "%s. If this is restic's, bring it into one of reed's with: reed import restic",
                       status_message());
    TRY(parsed);
    out->has_single_writer = json_is_true(json_object_get(document, "single_writer"));
    out->is_mirror = json_is_true(json_object_get(document, "mirror"));
    out->promoting_from = (uint32_t)json_integer_value(json_object_get(document, "promoting_from"));
    bool has_locations = locations_from_json(document, &out->where);
    if (!has_locations || !json_get_hex(document, "id", &out->id, sizeof out->id) ||
        !is_intact(document, out))
        return failure(ERR_DAMAGED, "%s is damaged. Rebuild it with: reed recover", path);
    return OK;
}

static void adopt(repository *repo, config_file *config) {
    repo->config_version = config->version;
    repo->id = config->id;
    repo->has_single_writer |= config->has_single_writer;
    repo->is_mirror = config->is_mirror;
    repo->promoting_from = config->promoting_from;
    repo->where = config->where;
    config->where = (locations){0};
}

/* The checksum covers the version. So a later version with the checksum of this one is a flipped byte. */
static bool may_fall_back(status result, const config_file *first, const config_file *spare) {
    if (result == ERR_NEWER)
        return first->checksum && spare->checksum && strcmp(first->checksum, spare->checksum) == 0;
    return true;
}

/* A bucket that release 1.0 filled has never had one. */
static STATUS describe_missing_config(const repository *repo) {
    if (refuse_lone_site(repo->home) != OK)
        return ERR_NO_REPO;
    if (store_require_byte(repo->home, layout_roster(1).s, 0) == OK)
        return failure(
            ERR_NO_REPO,
            "there is no repository at %s, but its stores are there. Make its config with: reed recover",
            repo->address);
    return failure(ERR_NO_REPO, "there is no repository at %s. Check --repo, or make one with: reed init",
                   repo->address);
}

status repository_read_config(repository *repo) {
    SCOPED(config_file) first = {0};
    SCOPED(config_file) spare = {0};
    status_saved failed;
    status_save(&failed, read_copy(repo, layout_config().s, &first));
    if (failed.code == OK) {
        adopt(repo, &first);
        return OK;
    }
    if (failed.code != ERR_NOT_FOUND && failed.code != ERR_DAMAGED && failed.code != ERR_NEWER)
        return failed.code;
    if (read_copy(repo, layout_spare(layout_config().s).s, &spare) == OK &&
        may_fall_back(failed.code, &first, &spare)) {
        warning("%s/config cannot be read, so its spare copy is used. Put it right with: reed repair",
                repo->address);
        adopt(repo, &spare);
        return OK;
    }
    if (failed.code != ERR_NOT_FOUND)
        return status_restore(&failed);
    return describe_missing_config(repo);
}

static STATUS verify_copy(const repository *repo, const char *name, config_file *out) {
    status result = read_copy(repo, name, out);
    if (result == ERR_NOT_FOUND || result == ERR_DAMAGED || result == ERR_NEWER)
        return failure(result == ERR_NOT_FOUND ? result : ERR_DAMAGED, "%s is %s", name,
                       result == ERR_NOT_FOUND ? "missing" : "damaged");
    return result;
}

status repository_verify_config(const repository *repo) {
    SCOPED(config_file) first = {0};
    SCOPED(config_file) spare = {0};
    status result = verify_copy(repo, layout_config().s, &first);
    if (result != OK || first.version < JOURNAL_CONFIG_VERSION)
        return result == ERR_NOT_FOUND ? ERR_DAMAGED : result;
    blob_name spare_name = layout_spare(layout_config().s);
    result = verify_copy(repo, spare_name.s, &spare);
    /* A directory that only points to the stores is often made by copying `config` alone. */
    if (result == ERR_NOT_FOUND)
        return repo->home == repo->data ? ERR_DAMAGED : OK;
    TRY(result);
    if (!locations_equal(&first.where, &spare.where))
        return failure(ERR_DAMAGED,
                       "config and %s name different stores or catalogs. A repair keeps what config says",
                       spare_name.s);
    return OK;
}

status repository_update_spare_config(const repository *repo) {
    SCOPED(config_file) first = {0};
    SCOPED(config_file) spare = {0};
    bool was_edited = read_copy(repo, layout_config().s, &first) == OK &&
                      read_copy(repo, layout_spare(layout_config().s).s, &spare) == OK &&
                      locations_equal(&first.where, &repo->where) &&
                      !locations_equal(&first.where, &spare.where);
    return was_edited ? repository_write_config(repo) : OK;
}

status repository_has_config(const repository *repo, bool *has) {
    const blob_name names[] = {layout_config(), layout_spare(layout_config().s)};
    *has = false;
    for (size_t i = 0; i < COUNT(names) && !*has; i++) {
        SCOPED(buf) text = SECRET_BUF;
        status result = store_get(repo->home, names[i].s, CONFIG_MAX_BYTES, &text);
        if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
            TRY(result);
        *has = result != ERR_NOT_FOUND;
    }
    return OK;
}

/* The catalog's URL may hold a password. Only a directory has one. */
static STATUS write_secret_copy(const repository *repo, const char *name, span bytes) {
    AUTO_FREE char *path = xprintf("%s/%s", repo->address, name);
    AUTO_FREE char *parent = path_parent(path);
    TRY(make_directories(parent, 0777));
    return file_write(path, &bytes, 1, 0600, FILE_REPLACE);
}

static void encode_config(const repository *repo, const locations *where, buf *out) {
    OWNED(json_t) config = json_document("repository", JOURNAL_CONFIG_VERSION);
    json_set_hex(config, "id", SPAN_OF(repo->id));
    if (repo->has_single_writer)
        json_object_set_new(config, "single_writer", json_true());
    if (repo->is_mirror)
        json_object_set_new(config, "mirror", json_true());
    if (repo->promoting_from)
        json_set_count(config, "promoting_from", repo->promoting_from);
    locations_to_json(where, config);
    json_set_text(config, "checksum",
                  checksum_of_config(JOURNAL_CONFIG_VERSION, &repo->id, repo->has_single_writer,
                                     repo->is_mirror, repo->promoting_from)
                      .s);

    buf_json(out, config, JSON_INDENT(2));
}

static STATUS write_both_copies(const repository *repo, store *home, const locations *where) {
    SCOPED(buf) text = SECRET_BUF;
    encode_config(repo, where, &text);
    span bytes = buf_span(&text);
    const blob_name names[] = {layout_spare(layout_config().s), layout_config()};
    for (size_t i = 0; i < COUNT(names); i++)
        TRY(where->catalog ? write_secret_copy(repo, names[i].s, bytes)
                           : store_put(home, names[i].s, &bytes, 1));
    return OK;
}

status repository_write_config(const repository *repo) {
    bool is_all_at_one_url =
        repo->keys == repo->data && repo->where.data_store && names_a_scheme(repo->where.data_store);
    /* The repository works without this one, and a store that is only being read from cannot take it. */
    if (is_all_at_one_url)
        BEST_EFFORT(write_both_copies(repo, repo->data, &(locations){0}));
    return write_both_copies(repo, repo->home, &repo->where);
}

status repository_read_locations(const repository *repo, const char *name, locations *out) {
    SCOPED(config_file) file = {0};
    TRY(read_copy(repo, name, &file));
    locations_copy_stores(&file.where, out);
    return OK;
}

status repository_write_locations(const repository *repo, const char *name, const locations *where) {
    SCOPED(locations) stores = {0};
    SCOPED(buf) text = {0};
    locations_copy_stores(where, &stores);
    encode_config(repo, &stores, &text);
    span bytes = buf_span(&text);
    return store_put(repo->home, name, &bytes, 1);
}
