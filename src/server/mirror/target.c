/* The store that holds a mirror: whether it may, and which files it has. */
#include "base/operation.h"
#include "crypto/sha256.h"
#include "server/mirror/notes.h"
#include "server/mirror/pass.h"
#include "store/dispersal/dispersal.h"
#include "store/place.h"

#define NOT_HELD UINT64_MAX

static STATUS refuse_nesting(const store *target, const char *source) {
    return failure(ERR_USAGE, "a mirror cannot lie inside its source, and %s lies in %s", target->url,
                   source);
}

static STATUS require_addresses_apart(const store *target, const char *source) {
    bool is_inside = store_address_lies_within(target->url, source);
    bool is_outside = store_address_lies_within(source, target->url);
    if (is_inside && is_outside)
        return failure(ERR_USAGE, "%s is the repository itself. A mirror needs another place", target->url);
    if (is_outside)
        return failure(ERR_USAGE, "a mirror cannot have its source inside it, and %s lies in %s", source,
                       target->url);
    return is_inside ? refuse_nesting(target, source) : OK;
}

/* A first update that was cut short may have left a probe, or a part of `config`. */
static status refuse_other_file(void *context, const store_item *item) {
    const store *target = context;
    blob_kind kind = layout_parse(item->intended_name).kind;
    if (kind == BLOB_PROBE || (kind == BLOB_CONFIG && item->unfinished))
        return OK;
    return failure(ERR_FAILED, "%s is neither empty nor a mirror: it holds %s", target->url, item->name);
}

static STATUS require_mirror_of(const repository *source, const repository *target) {
    if (!digest_equal(&target->id, &source->id))
        return failure(ERR_FAILED, "%s holds %s repository", target->address,
                       target->is_mirror ? "a mirror of another" : "another");
    if (!target->is_mirror)
        return failure(
            ERR_FAILED,
            "%s is a live copy of this repository, such as a mirror that was promoted, and a mirror "
            "would overwrite it. Choose an empty store",
            target->address);
    return OK;
}

static STATUS read_config_again(const repository *target, repository *out) {
    *out = (repository){.address = target->address, .home = target->home};
    status result = repository_read_config(out);
    locations_free(&out->where);
    return result;
}

static STATUS mark_empty_store(const repository *source, repository *target, store *const *stores,
                               size_t count) {
    status_saved listed;
    status_save(&listed, store_list(target->home, "", refuse_other_file, target->home));
    /* Another first update may have begun since `config` was looked for. */
    repository now;
    if (listed.code != OK)
        return read_config_again(target, &now) == OK ? require_mirror_of(source, &now)
                                                     : status_restore(&listed);

    for (size_t i = 0; i < count; i++) {
        bool is_inside;
        TRY(store_lies_within(target->home, stores[i], &is_inside));
        if (is_inside)
            return refuse_nesting(target->home, stores[i]->url);
    }
    if (mirror_note_exists(source, target->address))
        warning("%s had a mirror and is empty now, so a new one is begun. If a disk should be mounted there, "
                "it is not",
                target->address);
    return repository_write_config(target);
}

status target_prepare(const repository *source, repository *target) {
    store *stores[3] = {source->home};
    size_t count = 1;
    if (source->data != source->home)
        stores[count++] = source->data;
    if (source->keys != source->data)
        stores[count++] = source->keys;
    SCOPED(strings) addresses = {0};
    for (size_t i = 0; i < count; i++)
        store_addresses(stores[i], &addresses);
    vec_each (address, &addresses)
        TRY(require_addresses_apart(target->home, *address));
    if (target->config_version)
        return require_mirror_of(source, target);

    target->id = source->id;
    target->is_mirror = true;
    target->has_single_writer = source->has_single_writer;
    return mark_empty_store(source, target, stores, count);
}

status target_require_unchanged(const mirror_pass *pass) {
    repository now;
    TRY(read_config_again(pass->target, &now));
    return require_mirror_of(pass->source, &now);
}

static status note_config(void *pass, const store_item *item) {
    return layout_parse(item->name).kind == BLOB_CONFIG ? target_note_put(pass, item->name, item->size) : OK;
}

status target_mend_config(mirror_pass *pass) {
    repository *target = pass->target;
    bool is_current = target->has_single_writer == pass->source->has_single_writer;
    status result = repository_verify_config(target);
    if (result == OK && is_current)
        return OK;
    if (result != ERR_DAMAGED)
        TRY(result);
    TRY(target_require_unchanged(pass));
    target->has_single_writer = pass->source->has_single_writer;
    TRY(repository_write_config(target));
    return store_list(target->home, "", note_config, pass);
}

/* Heads come and go with every update, and what people have put there is not the mirror's. */
static bool belongs_in_inventory(const char *name) {
    parsed_name parsed = layout_parse(name);
    return parsed.kind != BLOB_FOREIGN && parsed.kind != BLOB_MIRROR_HEAD && !parsed.set_aside;
}

static uint64_t checksum_of_file(const char *name, uint64_t size) {
    SCOPED(buf) encoded = {0};
    buf_text(&encoded, name);
    buf_u64(&encoded, size);
    digest hash = sha256(buf_span(&encoded));
    return digest_prefix(&hash);
}

static uint64_t size_in(const buf *value) {
    uint64_t size;
    reader in = reader_of(buf_span(value));
    rd_value(&in, size);
    return size;
}

status target_find(mirror_pass *pass, const char *name, bool *is_held, uint64_t *size) {
    SCOPED(buf) value = {0};
    TRY(diskmap_get(&pass->held, span_text(name), &value, is_held));
    *size = *is_held ? size_in(&value) : NOT_HELD;
    *is_held = *size != NOT_HELD;
    return OK;
}

status target_note_put(mirror_pass *pass, const char *name, uint64_t size) {
    bool was_held;
    uint64_t old_size;
    TRY(target_find(pass, name, &was_held, &old_size));
    if (was_held && belongs_in_inventory(name)) {
        pass->inventory.files--;
        pass->inventory.checksum ^= checksum_of_file(name, old_size);
    }
    if (size != NOT_HELD && belongs_in_inventory(name)) {
        pass->inventory.files++;
        pass->inventory.checksum ^= checksum_of_file(name, size);
    }
    return diskmap_put(&pass->held, span_text(name), SPAN_OF(size));
}

status target_note_removed(mirror_pass *pass, const char *name) {
    return target_note_put(pass, name, NOT_HELD);
}

static status note_listed(void *pass, const store_item *item) {
    TRY(target_note_put(pass, item->name, item->size));
    return check_cancelled();
}

status target_list(mirror_pass *pass) {
    return store_list(pass->target->home, "", note_listed, pass);
}

status target_each(mirror_pass *pass, held_visitor *visit, void *context) {
    SCOPED(buf) name = {0};
    SCOPED(buf) value = {0};
    for (;;) {
        bool found;
        TRY(diskmap_next(&pass->held, &name, &value, &found));
        if (!found)
            return OK;
        if (size_in(&value) != NOT_HELD)
            TRY(visit(pass, buf_string(&name), size_in(&value), context));
        TRY(check_cancelled());
    }
}
