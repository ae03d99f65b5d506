/* Finding a repository's stores, and opening them. */
#include "server/repository.h"

#include "base/file.h"
#include "store/dispersal/dispersal.h"
#include "store/place.h"
#include "store/wrapper.h"

void repository_free(repository *repo) {
    repository_close_catalog(repo);
    if (repo->keys != repo->data)
        store_release(&repo->keys);
    if (repo->data != repo->home)
        store_release(&repo->data);
    store_release(&repo->home);
    locations_free(&repo->where);
    free(repo->address);
    *repo = (repository){0};
}

/* The length of a URL's scheme, user, host and port, with the character that ends them. */
static size_t server_part_length(const char *url) {
    const char *slashes = strstr(url, "://");
    if (slashes)
        return (size_t)(slashes - url) + 3 + strcspn(slashes + 3, "/") + 1;
    const char *host = strchr(url, ':') + 1;
    const char *bracket = strchr(host, ']');
    const char *rest = bracket ? bracket : host;
    return (size_t)(rest - url) + strcspn(rest, ":") + 1;
}

/* The name of a profile, if the URL has one. */
static const char *query_of(const char *url) {
    return url + strcspn(url, "?");
}

static bool is_on_another_server(const repository *repo, const char *location) {
    if (!location)
        return false;
    return strncmp(location, repo->address, server_part_length(repo->address)) != 0 ||
           strcmp(query_of(location), query_of(repo->address)) != 0;
}

/* Whoever can write to a bucket writes its `config`. They must not thereby reach this machine's files or its
 * database, or send its credentials to another host. */
static STATUS require_locations_for_url(const repository *repo) {
    const locations *where = &repo->where;
    if (where->sites.n)
        return failure(ERR_USAGE, "a dispersed repository needs a directory as --repo, to keep config in");
    if (is_on_another_server(repo, where->data_store) || is_on_another_server(repo, where->key_store) ||
        where->catalog)
        return failure(
            ERR_USAGE,
            "a repository that is a URL can have neither a directory as a store nor a "
            "catalog in PostgreSQL, and its stores must be on its own server, with its profile. For "
            "those, give a directory as --repo");
    return OK;
}

status repository_open_stores(repository *repo) {
    if (repo->is_url)
        TRY(require_locations_for_url(repo));
    if (repo->where.sites.n) {
        TRY(dispersal_open(&repo->where.sites, repo->where.need, &repo->data));
        repo->where.need = dispersal_code(repo->data).need;
    } else if (repo->where.data_store) {
        TRY(store_open(repo->where.data_store, &repo->data));
    } else {
        repo->data = repo->home;
    }
    if (repo->where.key_store)
        return store_open(repo->where.key_store, &repo->keys);
    repo->keys = repo->data;
    return OK;
}

bool repository_is_at_home(const repository *repo, const store *s) {
    return s == repo->home || (store_address_lies_within(s->url, repo->address) &&
                               store_address_lies_within(repo->address, s->url));
}

static STATUS open_home(const char *address, repository *repo) {
    repo->is_url = names_a_scheme(address);
    repo->address = absolute_location(address);
    return store_open(repo->address, &repo->home);
}

static STATUS open_mirror(repository *repo) {
    repo->home = read_only_store(repo->home);
    repo->data = repo->keys = repo->home;
    locations_free(&repo->where);
    TRY(mirror_head_read(repo->home, &repo->mirror, NULL));
    if (!repo->mirror.entry)
        return failure(
            ERR_NO_REPO,
            "%s is a mirror whose first copy has not finished. To finish it, run reed mirror again",
            repo->address);
    if (!digest_equal(&repo->mirror.repository, &repo->id))
        return failure(ERR_DAMAGED, "the head of the mirror %s belongs to another repository", repo->address);
    repo->has_single_writer = repo->mirror.has_single_writer;
    return OK;
}

status repository_require_not_promoting(const repository *repo) {
    if (!repo->promoting_from)
        return OK;
    return failure(
        ERR_FAILED,
        "%s is a copy whose promotion is not finished. An admin finishes it with: reed recover --promote",
        repo->address);
}

status repository_locate(const char *address, repository *out) {
    TRY(open_home(address, out));
    TRY(repository_read_config(out));
    TRY(repository_require_not_promoting(out));
    return out->is_mirror ? open_mirror(out) : repository_open_stores(out);
}

status repository_relocate_anew(const char *address, const locations *given, repository *out) {
    TRY(open_home(address, out));
    status result = repository_read_config(out);
    if (result != ERR_NO_REPO && result != ERR_DAMAGED)
        TRY(result);
    TRY(locations_apply(given, out->address, &out->where));
    return out->is_url ? require_locations_for_url(out) : OK;
}

status repository_relocate(const char *address, const locations *given, repository *out) {
    TRY(repository_relocate_anew(address, given, out));
    TRY(repository_open_stores(out));
    bool is_new_store = given->data_store || given->key_store || out->config_version == 0;
    return is_new_store && out->where.sites.n == 0 ? refuse_lone_site(out->keys) : OK;
}

status repository_open_elsewhere(const repository *repo, const locations *where, repository *out) {
    *out = (repository){.cache_directory = repo->cache_directory,
                        .id = repo->id,
                        .config_version = repo->config_version,
                        .has_single_writer = repo->has_single_writer};
    locations_copy_stores(where, &out->where);
    if (repo->where.catalog)
        out->where.catalog = xstrdup(repo->where.catalog);
    TRY(open_home(repo->address, out));
    return repository_open_stores(out);
}
