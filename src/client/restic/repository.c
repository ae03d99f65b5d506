#include "client/restic/repository.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/restic/key_file.h"
#include "crypto/sha256.h"
#include "store/wrapper.h"

#include <stdio.h>

#define MAX_CONFIG (64 * KIB)

static const struct {
    const char *usual, *legacy;
} directories[] = {
    [RESTIC_KEYS] = {"keys/", "key/"},
    [RESTIC_SNAPSHOTS] = {"snapshots/", "snapshot/"},
    [RESTIC_INDEXES] = {"index/", "index/"},
    [RESTIC_PACKS] = {"data/", "data/"},
};

/* restic's back ends that reed has no store for. */
static const struct {
    const char *prefix, *advice;
} other_back_ends[] = {
    {"rest:", "Name the server's directory, on that machine or as sftp:USER@HOST:PATH"},
    {"b2:", "Name the bucket as s3:https://s3.REGION.backblazeb2.com/BUCKET/PREFIX"},
    {"gs:", "Name the bucket as s3:https://storage.googleapis.com/BUCKET/PREFIX, with an HMAC key"},
    {"azure:", "Mount it with `rclone mount --read-only`, or copy it, and name that directory"},
    {"swift:", "Mount it with `rclone mount --read-only`, or copy it, and name that directory"},
    {"rclone:", "Mount it with `rclone mount --read-only`, or copy it, and name that directory"},
};

/* The caller frees `url`. A message does not quote the address, since that may hold a password. */
static STATUS url_of_store(const char *address, char **url) {
    for (size_t i = 0; i < COUNT(other_back_ends); i++)
        if (starts_with(address, other_back_ends[i].prefix))
            return failure(ERR_USAGE,
                           "reed reads restic's repositories in a directory, S3 or SFTP, and not "
                           "through its back end %.*s. %s",
                           (int)strlen(other_back_ends[i].prefix) - 1, other_back_ends[i].prefix,
                           other_back_ends[i].advice);
    bool is_local = starts_with(address, "local:");
    const char *rest = is_local ? address + strlen("local:") : address;
    if (!*rest)
        return failure(ERR_USAGE, "the address of restic's repository is empty");
    if (is_local)
        *url = xprintf("%s%s", *rest == '/' ? "" : "./", rest);
    else if (starts_with(address, "s3://"))
        *url = xprintf("s3:%s", address + strlen("s3://"));
    else
        *url = xstrdup(address);
    return OK;
}

status restic_repository_open(const char *address, restic_repository **out) {
    AUTO_FREE char *url = NULL;
    store *writable;
    TRY(url_of_store(address, &url));
    TRY(store_open(url, &writable));
    OWNED(restic_repository) repo = xcalloc(1, sizeof *repo);
    repo->files = read_only_store(writable);
    status result = store_get(repo->files, "config", MAX_CONFIG, &repo->sealed_config);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO, "there is no restic repository at %s", repo->files->url);
    TRY(result);
    *out = TAKE(repo);
    return OK;
}

void restic_repository_close(restic_repository *repo) {
    store_close(repo->files);
    buf_free(&repo->sealed_config);
    restic_key_free(&repo->key);
    free(repo);
}

static const char *directory_of(const restic_repository *repo, restic_file_kind kind) {
    return repo->has_legacy_layout ? directories[kind].legacy : directories[kind].usual;
}

restic_file_name restic_name_of(const restic_repository *repo, restic_file_kind kind, const digest *id) {
    restic_file_name name;
    phrase hex = hex_id(id);
    if (kind == RESTIC_PACKS && !repo->has_legacy_layout)
        snprintf(name.s, sizeof name.s, "data/%.2s/%.64s", hex.s, hex.s);
    else
        snprintf(name.s, sizeof name.s, "%s%.64s", directory_of(repo, kind), hex.s);
    return name;
}

typedef struct {
    const restic_repository *repo;
    restic_file_kind kind;
    restic_files *found;
} file_listing;

static status note_file(void *context, const store_item *item) {
    const file_listing *list = context;
    const char *slash = strrchr(item->name, '/');
    restic_file file = {.size = item->size};
    if (!slash || !hex_decode(slash + 1, &file.id, sizeof file.id))
        return OK;
    if (strcmp(item->name, restic_name_of(list->repo, list->kind, &file.id).s) != 0)
        return OK;
    if (list->found->n == RESTIC_MAX_FILES)
        return failure(ERR_FAILED, "%s has more than %d files in %s", list->repo->files->url,
                       RESTIC_MAX_FILES, directory_of(list->repo, list->kind));
    vec_add(list->found, file);
    return check_cancelled();
}

status restic_list(const restic_repository *repo, restic_file_kind kind, restic_files *out) {
    file_listing list = {.repo = repo, .kind = kind, .found = out};
    TRY(store_list(repo->files, directory_of(repo, kind), note_file, &list));
    vec_sort(out, digest_compare);
    return OK;
}

status about_restic_file(const restic_repository *repo, restic_file_kind kind, const digest *id,
                         status result) {
    if (result != ERR_DAMAGED && result != ERR_NEWER)
        return result;
    return failure(result, "restic's file %s %s: %s", restic_name_of(repo, kind, id).s,
                   result == ERR_DAMAGED ? "is damaged" : "cannot be read", status_message());
}

static STATUS get_verified(const restic_repository *repo, restic_file_kind kind, const digest *id, size_t max,
                           buf *out) {
    TRY(store_get(repo->files, restic_name_of(repo, kind, id).s, max, out));
    digest actual = sha256(buf_span(out));
    return digest_equal(&actual, id) ? OK : failure(ERR_DAMAGED, "its hash is not its name");
}

status restic_read_document(const restic_repository *repo, restic_file_kind kind, const digest *id,
                            size_t max, buf *out) {
    SCOPED(buf) sealed = {0};
    TRY(get_verified(repo, kind, id, max, &sealed));
    OWNED(restic_opener) opener = restic_opener_new(&repo->key);
    return restic_open_file(opener, buf_span(&sealed), max, out);
}

static STATUS list_keys(restic_repository *repo, const char *key_hint, restic_files *keys) {
    repo->has_legacy_layout = false;
    TRY(restic_list(repo, RESTIC_KEYS, keys));
    if (keys->n == 0) {
        repo->has_legacy_layout = true;
        TRY(restic_list(repo, RESTIC_KEYS, keys));
    }
    if (keys->n == 0)
        return failure(ERR_NO_REPO, "there is no restic repository at %s: it has none of restic's key files",
                       repo->files->url);
    for (size_t i = 1; key_hint && i < keys->n; i++) {
        restic_file hinted = keys->at[i];
        if (!starts_with(hex_id(&hinted.id).s, key_hint))
            continue;
        keys->at[i] = keys->at[0];
        keys->at[0] = hinted;
    }
    return OK;
}

static STATUS open_key(restic_repository *repo, const digest *id, span password) {
    SCOPED(buf) text = {0};
    SCOPED(restic_key_file) file = {0};
    TRY(get_verified(repo, RESTIC_KEYS, id, RESTIC_MAX_KEY_FILE, &text));
    TRY(restic_key_file_decode(buf_span(&text), &file));
    return restic_key_file_open(&file, password, &repo->key);
}

static STATUS read_config(restic_repository *repo) {
    SCOPED(buf) text = {0};
    OWNED(restic_opener) opener = restic_opener_new(&repo->key);
    status result = restic_unseal(opener, buf_span(&repo->sealed_config), &text);
    if (result == OK)
        result = restic_config_decode(buf_span(&text), &repo->id);
    if (result == ERR_NEWER)
        return failure(result, "cannot import from %s: %s", repo->files->url, status_message());
    if (result != OK)
        return failure(result, "restic's file config is damaged: %s", status_message());
    repo->is_unlocked = true;
    return OK;
}

status restic_repository_unlock(restic_repository *repo, span password, const char *key_hint) {
    AUTO_FREE restic_files keys = {0};
    repo->is_unlocked = false;
    TRY(list_keys(repo, key_hint, &keys));
    size_t refusals = 0;
    for (size_t i = 0; i < LESSER(keys.n, RESTIC_MAX_KEYS); i++) {
        TRY(check_cancelled());
        const digest *id = &keys.at[i].id;
        status result = about_restic_file(repo, RESTIC_KEYS, id, open_key(repo, id, password));
        if (result == OK)
            return read_config(repo);
        if (result == ERR_PASSPHRASE)
            refusals++;
        else if (is_missing_or_damaged(result))
            warning("%s", status_message());
        else
            return result;
    }
    if (refusals == 0)
        return failure(ERR_DAMAGED, "the restic repository at %s has no sound key file", repo->files->url);
    if (keys.n > RESTIC_MAX_KEYS)
        return failure(ERR_PASSPHRASE,
                       "the password opens none of the first %d key files at %s. Name its key "
                       "file with RESTIC_KEY_HINT",
                       RESTIC_MAX_KEYS, repo->files->url);
    return failure(ERR_PASSPHRASE, "wrong password for the restic repository at %s", repo->files->url);
}
