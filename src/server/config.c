/* The file `config` in a repository's directory. */
#include "base/file.h"
#include "base/json.h"
#include "os/atomic_file.h"
#include "server/repository.h"

#include <unistd.h>

#define CONFIG_MAX_BYTES (64 * KIB)

static const version_range config_versions = {.oldest = 1, .newest = 1};

static char *config_path(const char *directory) {
    return xprintf("%s/config", directory);
}

bool repository_has_config(const char *directory) {
    AUTO_FREE char *path = config_path(directory);
    return access(path, F_OK) == 0;
}

status repository_read_config(repository *repo) {
    AUTO_FREE char *path = config_path(repo->directory);
    SCOPED(buf) text = SECRET_BUF;
    status result = file_read(path, CONFIG_MAX_BYTES, &text);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO, "there is no repository at %s. Check --repo, or make one with: reed init",
                       repo->directory);
    TRY(result);

    OWNED(json_t) config = NULL;
    TRY(json_parse_versioned(buf_span(&text), "repository", config_versions, path, &config,
                             &repo->config_version));
    repo->where = (locations){
        .data_store = json_get_text(config, "data_store"),
        .key_store = json_get_text(config, "key_store"),
        .catalog = json_get_text(config, "catalog"),
    };
    if (!json_get_hex(config, "id", &repo->id, sizeof repo->id))
        return failure(ERR_DAMAGED, "%s is damaged. Rebuild it with: reed recover", path);
    return OK;
}

static void set_unless_default(json_t *config, const char *key, const char *location) {
    if (location)
        json_set_text(config, key, location);
}

status repository_write_config(const repository *repo) {
    /* Writing it again keeps its version, so that the releases that could read it still can. */
    uint8_t version = repo->config_version ? repo->config_version : config_versions.newest;
    OWNED(json_t) config = json_document("repository", version);
    json_set_hex(config, "id", SPAN_OF(repo->id));
    set_unless_default(config, "data_store", repo->where.data_store);
    set_unless_default(config, "key_store", repo->where.key_store);
    set_unless_default(config, "catalog", repo->where.catalog);

    SCOPED(buf) text = SECRET_BUF;
    buf_json(&text, config, JSON_INDENT(2));
    span bytes = buf_span(&text);
    AUTO_FREE char *path = config_path(repo->directory);
    /* The catalog's URL may hold a password. */
    mode_t mode = repo->where.catalog ? 0600 : 0666;
    return file_write(path, &bytes, 1, mode, FILE_REPLACE);
}
