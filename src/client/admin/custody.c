#include "client/admin/custody.h"

#include "base/file.h"
#include "os/atomic_file.h"

void authority_custody_free(authority_custody *custody) {
    buf_free(&custody->sealed);
    buf_free(&custody->passphrase);
    buf_free(&custody->next_passphrase);
    authority_free(&custody->authority);
}

static STATUS get_from_store(const authority_custody *custody, buf *sealed) {
    return custody->key_store.get(custody->key_store.repo, sealed);
}

static STATUS put_in_store(const authority_custody *custody, span sealed) {
    return custody->key_store.put(custody->key_store.repo, sealed);
}

static STATUS read_sealed(const authority_custody *custody, buf *out) {
    out->n = 0;
    if (custody->file)
        return file_read(custody->file, AUTHORITY_MAX_BYTES, out);
    if (!custody->key_store.repo)
        return failure(ERR_NOT_FOUND,
                       "a server never hands out the authority; name its file with --authority");
    return get_from_store(custody, out);
}

static STATUS write_sealed(const authority_custody *custody, span sealed) {
    if (!custody->file)
        return put_in_store(custody, sealed);
    /* If the file is a symbolic link, its target is replaced and the link stays. */
    AUTO_FREE char *target = realpath(custody->file, NULL);
    file_mode mode = custody->sealed.n ? FILE_REPLACE : FILE_IF_ABSENT;
    return file_write(target ? target : custody->file, &sealed, 1, 0600, mode);
}

status custody_fetch(authority_custody *custody) {
    return read_sealed(custody, &custody->sealed);
}

static void set_passphrase(authority_custody *custody, span passphrase) {
    buf_free(&custody->passphrase);
    custody->passphrase = SECRET_BUF;
    buf_set(&custody->passphrase, passphrase);
}

status custody_unlock(authority_custody *custody, span passphrase) {
    set_passphrase(custody, passphrase);
    return authority_open(buf_span(&custody->sealed), passphrase, &custody->authority);
}

static STATUS check_unchanged(const authority_custody *custody) {
    bool is_new = custody->sealed.n == 0;
    if (is_new)
        return OK;
    SCOPED(buf) stored = {0};
    TRY(read_sealed(custody, &stored));
    if (!span_equal(buf_span(&stored), buf_span(&custody->sealed)))
        return failure(ERR_FAILED, "someone else changed the authority meanwhile, so this changed nothing");
    return OK;
}

status custody_save(authority_custody *custody) {
    bool changes_passphrase = custody->next_passphrase.n > 0;
    span passphrase = buf_span(changes_passphrase ? &custody->next_passphrase : &custody->passphrase);
    SCOPED(buf) sealed = {0};
    TRY(authority_seal(&custody->authority, passphrase, &sealed));
    TRY(check_unchanged(custody));
    TRY(write_sealed(custody, buf_span(&sealed)));

    buf_set(&custody->sealed, buf_span(&sealed));
    if (changes_passphrase) {
        set_passphrase(custody, passphrase);
        buf_free(&custody->next_passphrase);
    }
    return OK;
}

static STATUS check_removal_is_safe(const authority_custody *custody) {
    if (!custody->key_store.repo)
        return failure(ERR_USAGE, "--remove needs the repository's directory or store as --repo");
    SCOPED(buf) stored = {0};
    if (get_from_store(custody, &stored) == OK && !span_equal(buf_span(&stored), buf_span(&custody->sealed)))
        return failure(ERR_FAILED, "the key store holds another authority than this one, and would lose it; "
                                   "export it without --authority");
    return OK;
}

/* A file that holds these very bytes is accepted, so that an export that was cut short can be repeated. */
static STATUS write_copy(const char *file, span sealed) {
    status written = file_write(file, &sealed, 1, 0600, FILE_IF_ABSENT);
    if (written != ERR_EXISTS)
        TRY(written);
    SCOPED(buf) read_back = {0};
    TRY(file_read(file, AUTHORITY_MAX_BYTES, &read_back));
    if (!span_equal(buf_span(&read_back), sealed))
        return failure(ERR_FAILED, "%s is there already, and is not this authority; choose another file",
                       file);
    return OK;
}

status custody_export(const authority_custody *custody, const char *file, bool remove) {
    if (remove)
        TRY(check_removal_is_safe(custody));
    TRY(write_copy(file, buf_span(&custody->sealed)));
    if (remove)
        TRY(put_in_store(custody, (span){0}));
    return OK;
}

bool custody_has_copy_in_store(const authority_custody *custody) {
    SCOPED(buf) stored = {0};
    return custody->file && custody->key_store.repo && get_from_store(custody, &stored) == OK;
}
