#include "client/admin/custody.h"

#include "base/file.h"

#include <stdio.h>
#include <unistd.h>

void custody_free(custody *c) {
    buf_free(&c->sealed);
    buf_free(&c->passphrase);
    authority_free(&c->authority);
}

static STATUS read_sealed(const custody *c, buf *out) {
    out->n = 0;
    if (c->file)
        return file_read(c->file, AUTHORITY_MAX_BYTES, out);
    return c->repo ? repository_get_authority(c->repo, out)
                   : failure(ERR_NOT_FOUND,
                             "a server never hands out the authority; name its file with --authority");
}

status custody_fetch(custody *c) {
    return read_sealed(c, &c->sealed);
}

status custody_unlock(custody *c, span passphrase) {
    c->passphrase.secret = true;
    buf_set(&c->passphrase, passphrase);
    return authority_open(buf_span(&c->sealed), passphrase, &c->authority);
}

status custody_save(custody *c) {
    SCOPED(buf) fresh = {0};
    SCOPED(buf) there = {0};
    TRY(authority_seal(&c->authority, buf_span(&c->passphrase), &fresh));
    if (c->sealed.n)
        TRY(read_sealed(c, &there));
    if (!span_equal(buf_span(&there), buf_span(&c->sealed)))
        return failure(ERR_FAILED, "someone else changed the authority meanwhile, so this changed nothing");
    span bytes = buf_span(&fresh);
    AUTO_FREE char *real = c->file ? realpath(c->file, NULL) : NULL;
    TRY(c->file ? file_write(real ? real : c->file, &bytes, 1, 0600, there.n ? FILE_REPLACE : FILE_IF_ABSENT)
                : repository_put_authority(c->repo, bytes));
    buf_set(&c->sealed, bytes);
    return OK;
}

status custody_export(custody *c, const char *file, bool remove) {
    span bytes = buf_span(&c->sealed);
    SCOPED(buf) there = {0};
    if (remove && !c->repo)
        return failure(ERR_USAGE, "--remove needs the repository's directory as --repo");
    if (remove && repository_get_authority(c->repo, &there) == OK && !span_equal(buf_span(&there), bytes))
        return failure(ERR_FAILED, "the key store holds another authority than this one, and would lose it; "
                                   "export it without --authority");
    there.n = 0;
    status result = file_write(file, &bytes, 1, 0600, FILE_IF_ABSENT);
    if (result != ERR_EXISTS)
        TRY(result);
    TRY(file_read(file, AUTHORITY_MAX_BYTES, &there));
    if (!span_equal(buf_span(&there), bytes))
        return failure(ERR_FAILED, "%s is there already, and is not this authority; choose another file",
                       file);
    return remove ? repository_put_authority(c->repo, (span){0}) : OK;
}

static STATUS make_first_roster(authority *a, team_roster *first, buf *founder_keys) {
    SCOPED(keyring) secrets = {.oprf_secret = SECRET_BUF};
    SCOPED(identity) founder = {0};
    SCOPED(secret_key) seed;
    SCOPED(sign_pair) root;
    first->number = 1;
    random_bytes(&first->repository, sizeof first->repository);
    random_bytes(&secrets.chunker_secret, sizeof secrets.chunker_secret);
    TRY(oprf_generate(first->settings.oprf, &secrets.oprf_secret, &first->oprf_public));
    authority_advance(a, first);
    authority_root(a, 1, &root);
    authority_founder(a, 1, &seed);
    identity_set_seed(&founder, &seed);
    member *m = roster_append(first, NULL);
    snprintf(m->name, sizeof m->name, "admin");
    m->sign_key = founder.sign.public;
    m->box_key = founder.box.public;
    strings_add(&m->attributes, ADMIN_ATTRIBUTE);
    roster_advance_attribute(first, ADMIN_ATTRIBUTE);
    TRY(authority_store_secrets(a, first, &secrets));
    TRY(authority_issue(a, first, m, &secrets, &(keys_in_use){0}, founder_keys));
    TRY(roster_sign(first, &founder.sign, &root, &root));
    a->anchor = anchor_at(first);
    return OK;
}

status repository_init(const char *directory, const locations *where, const settings *chosen, custody *c) {
    TRY(settings_check(chosen));
    if (c->file && access(c->file, F_OK) == 0)
        return failure(ERR_FAILED, "%s is there already; an authority is never overwritten", c->file);
    SCOPED(repository) repo = {0};
    SCOPED(buf) founder_keys = {0};
    OWNED(team_roster) first = roster_new();
    first->settings = *chosen;
    TRY(repository_prepare(directory, where, &repo));
    TRY(make_first_roster(&c->authority, first, &founder_keys));
    c->repo = &repo;
    status saved = custody_save(c);
    c->repo = NULL;
    TRY(saved);
    TRY(repository_create(&repo, first, buf_span(&founder_keys)));
    return repository_write_config(&repo);
}
