#include "client/admin/own_identity.h"

#include "client/identity_file.h"
#include "client/passphrase.h"
#include "os/atomic_file.h"

status identity_generate_locked(identity *id, reed_new_passphrase passphrase) {
    identity_generate(id);
    if (!new_passphrase_is_set(passphrase))
        return OK;
    SCOPED(buf) text = SECRET_BUF;
    TRY(new_passphrase_get(passphrase, *id->name ? id->name : NULL, &text));
    if (text.n == 0)
        return failure(ERR_FAILED, "the new passphrase is empty, so no identity was made");
    return identity_lock(id, buf_span(&text));
}

status identity_save_new(const identity *id, const char *path, const char *public_path) {
    status saved = identity_save(id, true, path, FILE_IF_ABSENT);
    if (saved == ERR_EXISTS)
        return failure(ERR_FAILED, "%s is there already, and may hold keys; choose another with --out", path);
    TRY(saved);
    return identity_save(id, false, public_path, FILE_REPLACE);
}

status identity_accept_answer(identity *id, const char *answer_file) {
    SCOPED(identity) answer = {0};
    TRY(identity_load(answer_file, &answer));
    if (!answer.anchored || !identity_has_same_keys(&answer, id))
        return failure(ERR_FAILED, "%s is not an admin's answer to this identity's public key", answer_file);
    memcpy(id->name, answer.name, sizeof id->name);
    memcpy(id->vault, answer.vault, sizeof id->vault);
    id->vault_id = answer.vault_id;
    if (answer.address)
        identity_set_address(id, answer.address);
    id->anchor = answer.anchor;
    id->anchored = true;
    return OK;
}
