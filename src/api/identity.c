/* reed/identity.h. */
#include "api/call.h"
#include "api/keys.h"
#include "api/login.h"
#include "api/result.h"
#include "client/admin/own_identity.h"
#include "client/identity_file.h"
#include "client/passphrase.h"
#include "client/vault.h"
#include "os/atomic_file.h"

#include <unistd.h>

/* `path` is NULL for the founder, whose keys the authority's passphrase locks. */
static reed_identity_info *identity_info_new(const identity *id, const char *path) {
    reed_identity_info *info = result_new(sizeof *info);
    *info = (reed_identity_info){.file = result_text(info, path),
                                 .name = result_text(info, *id->name ? id->name : NULL),
                                 .repository = result_text(info, id->address),
                                 .vault = result_text(info, *id->vault ? id->vault : NULL),
                                 .sign_key = public_sign_key(&id->sign.public),
                                 .box_key = public_box_key(&id->box.public),
                                 .locked = id->locked_seed.n > 0 || !path,
                                 .pinned = id->anchored};
    if (id->anchored) {
        info->repository_id = public_id(&id->anchor.repository);
        info->root_key = public_sign_key(&id->anchor.root);
    }
    return info;
}

/* An identity file that is being changed. */
typedef struct {
    reed_open_options login;
    char *path;
    identity id;
} loaded_identity;

static void loaded_identity_free(loaded_identity *loaded) {
    free(loaded->path);
    identity_free(&loaded->id);
}

static STATUS load(const reed_open_options *login, loaded_identity *out) {
    TRY(READ_OPTIONS(login, &out->login));
    out->path = identity_file_path(&out->login);
    return identity_load(out->path, &out->id);
}

static STATUS save_and_describe(const identity *id, const char *path, reed_identity_info **out) {
    TRY(identity_save(id, true, path, FILE_REPLACE));
    *out = identity_info_new(id, path);
    return OK;
}

reed_status reed_identity_new(reed_operation *op, const reed_identity_new_options *options,
                              reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_identity_new_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    AUTO_FREE char *path = identity_file_path(&(reed_open_options){.identity_file = chosen.file});
    AUTO_FREE char *public_path = xprintf("%s.pub", path);
    SCOPED(identity) id = {0};
    TRY(identity_generate_locked(&id, chosen.passphrase));
    TRY(identity_save_new(&id, path, public_path));
    *out = identity_info_new(&id, path);
    (*out)->public_key_file = result_text(*out, public_path);
    return OK;
}

static STATUS describe_founder(const reed_open_options *options, reed_identity_info **out) {
    SCOPED(member_login) login = {0};
    TRY(member_login_open(&login, options));
    const session *s = &login.session;
    identity founder = {.address = login.address,
                        .anchored = true,
                        .anchor = anchor_at(s->roster),
                        .sign.public = s->me.sign.public,
                        .box.public = s->me.box.public};
    memcpy(founder.name, s->self->name, sizeof founder.name);
    *out = identity_info_new(&founder, NULL);
    return OK;
}

reed_status reed_identity_get(reed_operation *op, const reed_open_options *login_options,
                              reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options opening;
    TRY(READ_OPTIONS(login_options, &opening));
    AUTO_FREE char *path = identity_file_path(&opening);
    if (!opening.identity_file && access(path, F_OK) != 0)
        return describe_founder(&opening, out);
    SCOPED(identity) id = {0};
    TRY(identity_load(path, &id));
    *out = identity_info_new(&id, path);
    return OK;
}

reed_status reed_identity_change_passphrase(reed_operation *op, const reed_open_options *login,
                                            reed_new_passphrase passphrase, reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    if (!new_passphrase_is_set(passphrase))
        return failure(ERR_USAGE, "give a new passphrase, or an empty one to remove the lock");
    SCOPED(loaded_identity) own = {0};
    TRY(load(login, &own));
    TRY(unlock_identity_file(&own.login, own.path, &own.id));
    SCOPED(buf) text = SECRET_BUF;
    TRY(new_passphrase_get(passphrase, NULL, &text));
    TRY(identity_lock(&own.id, buf_span(&text)));
    return save_and_describe(&own.id, own.path, out);
}

reed_status reed_identity_set_repository(reed_operation *op, const reed_open_options *login,
                                         const char *address, reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    TRY(check_repository_address(address));
    SCOPED(loaded_identity) own = {0};
    TRY(load(login, &own));
    if (address_is_remote(address)) {
        identity_set_address(&own.id, address);
    } else {
        AUTO_FREE char *directory = path_absolute(address);
        identity_set_address(&own.id, directory);
    }
    return save_and_describe(&own.id, own.path, out);
}

reed_status reed_identity_accept(reed_operation *op, const reed_open_options *login, const char *answer_file,
                                 reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(answer_file);
    API_CALL(op);
    SCOPED(loaded_identity) own = {0};
    TRY(load(login, &own));
    TRY(identity_accept_answer(&own.id, answer_file));
    return save_and_describe(&own.id, own.path, out);
}

/* With no roster's number, trust starts at the first roster that has this root key. */
static trust_anchor anchor_at_root(const digest *repository_id, const reed_public_key *root_key) {
    trust_anchor anchor = {.repository = *repository_id};
    memcpy(anchor.root.b, root_key->bytes, sizeof anchor.root.b);
    return anchor;
}

reed_status reed_identity_pin(reed_operation *op, const reed_open_options *login_options,
                              const reed_identity_pin_options *options, reed_identity_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options opening;
    reed_identity_pin_options chosen;
    TRY(READ_OPTIONS(login_options, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(member_login) login = {0};
    TRY(member_login_identify(&login, &opening));
    if (member_login_is_founder(&login))
        return failure(ERR_USAGE, "the founder has no identity file, and trusts the authority itself");

    identity *id = &login.identity;
    if (chosen.root_key)
        id->anchor = anchor_at_root(&id->anchor.repository, chosen.root_key);
    /* Connecting verifies the rosters, so a root key under which the repository has none is never written. */
    TRY(member_login_connect(&login, &opening));
    id->anchor = anchor_at(login.session.roster);
    if (chosen.vault)
        TRY(vault_make_default(&login.session, chosen.vault, id));
    AUTO_FREE char *path = identity_file_path(&opening);
    return save_and_describe(id, path, out);
}
