#include "server/locations.h"

#include "base/file.h"
#include "catalog/catalog.h"
#include "format/shares.h"
#include "store/place.h"

static void free_stores(locations *where) {
    free(TAKE(where->data_store));
    free(TAKE(where->key_store));
    strings_free(&where->sites);
    where->need = 0;
}

void locations_free(locations *where) {
    free_stores(where);
    free(TAKE(where->catalog));
}

char *absolute_location(const char *given) {
    if (names_a_scheme(given))
        return xstrdup(given);
    return path_absolute(given);
}

/* A location that equals `default_location` is not recorded, so that the directory can be moved. That may be
 * NULL. */
static void set_store_location(char **location, const char *given, const char *default_location) {
    AUTO_FREE char *absolute = absolute_location(given);
    bool is_default = default_location && strcmp(absolute, default_location) == 0;
    free(*location);
    *location = NULL;
    if (!is_default)
        *location = TAKE(absolute);
}

static STATUS set_catalog_location(char **location, const char *given) {
    bool is_remote = catalog_is_remote(given);
    if (!is_remote && strcmp(given, "sqlite") != 0)
        return failure(ERR_USAGE, "the catalog must be postgresql://USER@HOST/DATABASE, or sqlite");
    free(*location);
    *location = is_remote ? xstrdup(given) : NULL;
    return OK;
}

static STATUS set_sites(const locations *given, const char *address, locations *where) {
    free_stores(where);
    where->need = given->need;
    vec_each (site, &given->sites) {
        if (store_address_lies_within(address, *site))
            return failure(
                ERR_USAGE,
                "%s holds the repository's own directory, so it cannot be one of its dispersed stores",
                *site);
        vec_add(&where->sites, absolute_location(*site));
    }
    return OK;
}

status locations_apply(const locations *given, const char *address, locations *where) {
    if (given->sites.n)
        TRY(set_sites(given, address, where));
    else if (where->sites.n && given->key_store && !given->data_store)
        return failure(ERR_USAGE,
                       "a dispersal keeps the keys in all of its stores, so it takes no --key-store");
    else if (where->sites.n && given->data_store)
        free_stores(where);
    if (given->data_store)
        set_store_location(&where->data_store, given->data_store, address);
    /* The key store defaults to the directory only while the data store does. */
    if (given->key_store)
        set_store_location(&where->key_store, given->key_store, where->data_store ? NULL : address);
    return given->catalog ? set_catalog_location(&where->catalog, given->catalog) : OK;
}

void locations_copy_stores(const locations *from, locations *to) {
    free_stores(to);
    to->data_store = from->data_store ? xstrdup(from->data_store) : NULL;
    to->key_store = from->key_store ? xstrdup(from->key_store) : NULL;
    vec_each (site, &from->sites)
        strings_add(&to->sites, *site);
    to->need = from->need;
}

static bool same_location(const char *a, const char *b) {
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool locations_have_same_stores(const locations *a, const locations *b) {
    if (a->sites.n != b->sites.n || a->need != b->need)
        return false;
    vec_each (site, &a->sites)
        if (!strings_has(&b->sites, *site))
            return false;
    return same_location(a->data_store, b->data_store) && same_location(a->key_store, b->key_store);
}

bool locations_equal(const locations *a, const locations *b) {
    return locations_have_same_stores(a, b) && same_location(a->catalog, b->catalog);
}

bool locations_from_json(const json_t *config, locations *out) {
    *out = (locations){.data_store = json_get_text(config, "data_store"),
                       .key_store = json_get_text(config, "key_store"),
                       .catalog = json_get_text(config, "catalog")};
    const json_t *dispersal = json_object_get(config, "dispersal");
    if (!dispersal)
        return true;
    const json_t *stores = json_object_get(dispersal, "stores");
    json_int_t need = json_integer_value(json_object_get(dispersal, "need"));
    size_t count = json_array_size(stores);
    if (count < 2 || count > MAX_SITES || need < 1 || (size_t)need > count)
        return false;
    out->need = (size_t)need;
    for (size_t i = 0; i < count; i++) {
        char *address = json_get_text(json_array_get(stores, i), "address");
        if (!address)
            return false;
        vec_add(&out->sites, address);
    }
    return !out->data_store && !out->key_store;
}

static void set_unless_default(json_t *config, const char *key, const char *location) {
    if (location)
        json_set_text(config, key, location);
}

void locations_to_json(const locations *where, json_t *config) {
    set_unless_default(config, "data_store", where->data_store);
    set_unless_default(config, "key_store", where->key_store);
    set_unless_default(config, "catalog", where->catalog);
    if (where->sites.n == 0)
        return;
    json_t *dispersal = json_object();
    json_t *stores = json_array();
    vec_each (site, &where->sites) {
        json_t *fields = json_object();
        json_set_text(fields, "address", *site);
        json_array_append_new(stores, fields);
    }
    json_set_count(dispersal, "need", where->need);
    json_object_set_new(dispersal, "stores", stores);
    json_object_set_new(config, "dispersal", dispersal);
}
