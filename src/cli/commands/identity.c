#include "cli/commands.h"
#include "cli/people.h"
#include "client/identity_file.h"

#include <unistd.h>

static void show_identity(const invocation *call, const identity *id, const char *path) {
    OWNED(json_t) fields = json_object();
    const char *key;
    json_t *value;
    if (*id->name)
        json_set_text(fields, "name", id->name);
    if (path)
        json_set_text(fields, "file", path);
    if (id->address)
        json_set_text(fields, "repo", id->address);
    if (*id->vault)
        json_set_text(fields, "vault", id->vault);
    json_set_hex(fields, "sign_key", SPAN_OF(id->sign.public));
    json_set_hex(fields, "box_key", SPAN_OF(id->box.public));
    if (id->anchored) {
        json_set_id(fields, "repository", &id->anchor.repository);
        json_set_hex(fields, "root_key", SPAN_OF(id->anchor.root));
    }
    json_set_flag(fields, "locked", id->locked_seed.n || !path);
    if (call->json) {
        print_json(TAKE(fields));
        return;
    }
    json_object_foreach(fields, key, value) if (json_is_string(value))
        print_line("%-11s %s", key, json_string_value(value));
    print_line("%-11s %s", "passphrase", id->locked_seed.n || !path ? "yes" : "none");
}

static status make(invocation *call) {
    SCOPED(identity) id = {0};
    AUTO_FREE char *path = flag_count(call, "out") ? xstrdup(flag_value(call, "out")) : identity_path(call);
    AUTO_FREE char *public_path = xprintf("%s.pub", path);
    identity_generate(&id);
    TRY(lock_if_asked(call, &id));
    status result = identity_save(&id, true, path, FILE_IF_ABSENT);
    TRY(result == ERR_EXISTS
            ? failure(ERR_FAILED, "%s is there already, and may hold keys; choose another with --out", path)
            : result);
    TRY(identity_save(&id, false, public_path, FILE_REPLACE));
    json_t *fields = json_object();
    json_set_text(fields, "file", path);
    json_set_text(fields, "public_key_file", public_path);
    json_set_hex(fields, "sign_key", SPAN_OF(id.sign.public));
    conclude(call, fields,
             "wrote %s. Send %s to an admin, and take their answer with: reed identity pin FILE", path,
             public_path);
    return OK;
}

static status show(invocation *call) {
    SCOPED(identity) id = {0};
    SCOPED(login) l = {0};
    AUTO_FREE char *path = call->words.n ? xstrdup(call->words.at[0]) : identity_path(call);
    if (call->words.n || flag_or(call, "identity", "REED_IDENTITY") || access(path, F_OK) == 0) {
        TRY(identity_load(path, &id));
        show_identity(call, &id, path);
        return OK;
    }
    TRY(login_open(call, &l));
    id = (identity){.address = xstrdup(l.address),
                    .anchored = true,
                    .anchor = anchor_at(l.s.roster),
                    .sign.public = l.s.me.sign.public,
                    .box.public = l.s.me.box.public};
    memcpy(id.name, l.s.self->name, sizeof id.name);
    show_identity(call, &id, NULL);
    return OK;
}

static STATUS save(const invocation *call, const identity *id, const char *path) {
    TRY(identity_save(id, true, path, FILE_REPLACE));
    if (call->json || !flag_count(call, "quiet"))
        show_identity(call, id, path);
    return OK;
}

static status passwd(invocation *call) {
    SCOPED(identity) id = {0};
    SCOPED(buf) passphrase = SECRET_BUF;
    AUTO_FREE char *path = identity_path(call);
    TRY(load_identity(call, path, true, &id));
    TRY(passphrase_new(call, "your identity (empty for none)", &passphrase));
    TRY(identity_lock(&id, buf_span(&passphrase)));
    return save(call, &id, path);
}

static status set_repo(invocation *call) {
    SCOPED(identity) id = {0};
    AUTO_FREE char *path = identity_path(call);
    const char *given = call->words.at[0];
    AUTO_FREE char *address = address_is_remote(given) ? xstrdup(given) : path_absolute(given);
    TRY(check_repository_name(given));
    TRY(identity_load(path, &id));
    identity_set_address(&id, address);
    return save(call, &id, path);
}

static STATUS take_answer(identity *id, const char *file) {
    SCOPED(identity) answer = {0};
    TRY(identity_load(file, &answer));
    if (!answer.anchored || !sign_public_equal(&answer.sign.public, &id->sign.public) ||
        !span_equal(SPAN_OF(answer.box.public), SPAN_OF(id->box.public)))
        return failure(ERR_FAILED, "%s is not an admin's answer to this identity's public key", file);
    memcpy(id->name, answer.name, sizeof id->name);
    memcpy(id->vault, answer.vault, sizeof id->vault);
    id->vault_id = answer.vault_id;
    if (answer.address)
        identity_set_address(id, answer.address);
    id->anchor = answer.anchor;
    id->anchored = true;
    return OK;
}

/* Only a root under which the repository really has a roster is written. */
static STATUS take_root(const invocation *call, login *l, const sign_public *root) {
    TRY(login_identify(call, l));
    if (!l->me.anchored)
        return failure(ERR_USAGE, "the founder has no identity file, and trusts the authority itself");
    if (root)
        l->me.anchor = (trust_anchor){l->me.anchor.repository, *root};
    TRY(login_connect(call, l));
    l->me.anchor = anchor_at(l->s.roster);
    const char *vault_name = flag_value(call, "vault");
    return vault_name ? vault_make_default(&l->s, vault_name, &l->me) : OK;
}

static status pin(invocation *call) {
    SCOPED(login) l = {0};
    AUTO_FREE char *path = identity_path(call);
    sign_public root;
    if (call->words.n && !hex_decode(call->words.at[0], &root, sizeof root)) {
        TRY(identity_load(path, &l.me));
        TRY(take_answer(&l.me, call->words.at[0]));
    } else {
        TRY(take_root(call, &l, call->words.n ? &root : NULL));
    }
    return save(call, &l.me, path);
}

const command identity_new_command = {
    "identity new",
    "",
    0,
    0,
    "Make keys of your own, for an admin to add",
    "It writes the identity, and its public keys as FILE.pub. The private keys never leave your machine.",
    "reed identity new --passphrase",
    FLAGS(OUT_FLAG, PASSPHRASE_FLAGS),
    make};

const command identity_show_command = {
    "identity show",      "[FILE]", 0,   1, "Show an identity's name, public key and what it trusts", NULL,
    "reed identity show", NULL,     show};

const command identity_passwd_command = {"identity passwd",
                                         "",
                                         0,
                                         0,
                                         "Set, change or remove the passphrase of your identity",
                                         NULL,
                                         "reed identity passwd",
                                         FLAGS(NEW_PASSWORD_FLAG),
                                         passwd};

const command identity_set_repo_command = {"identity set-repo",
                                           "REPO",
                                           1,
                                           1,
                                           "Change the repository's address in your identity",
                                           NULL,
                                           "reed identity set-repo reeds://backup.example.com:7400",
                                           NULL,
                                           set_repo};

const command identity_pin_command = {
    "identity pin",
    "[FILE|ROOT_KEY]",
    0,
    1,
    "Set what your identity trusts",
    "FILE is what an admin wrote with user add --public-key. ROOT_KEY is "
    "what authority rotate printed: after a theft "
    "of the authority, get it by a way that the thief cannot touch. "
    "Without either, it pins the newest roster. With --vault, that vault becomes your default.",
    "reed identity pin di.pin\nreed identity pin --vault lab",
    NULL,
    pin};
