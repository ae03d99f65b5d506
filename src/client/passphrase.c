#include "client/passphrase.h"

static const char *name_of_locked(const passphrase_prompt *prompt) {
    return prompt->request.file ? prompt->request.file : "the authority";
}

status passphrase_prompt_try(passphrase_prompt *prompt, span passphrase) {
    if (prompt->unlocked)
        return OK;
    status result = prompt->unlock(prompt->locked, passphrase);
    prompt->unlocked = result == OK;
    if (result == ERR_PASSPHRASE)
        return failure(result, "wrong passphrase for %s", name_of_locked(prompt));
    if (result == ERR_DAMAGED)
        return failure(result, "%s is damaged: %s. Use another copy of it", name_of_locked(prompt),
                       status_message());
    return result;
}

status passphrase_prompt_run(passphrase_prompt *prompt, const reed_open_options *options) {
    if (options->passphrase)
        return passphrase_prompt_try(prompt, span_text(options->passphrase));
    if (options->on_passphrase)
        TRY(CALL_BACK(options->on_passphrase(options->passphrase_context, &prompt->request)));
    if (!prompt->unlocked)
        return failure(ERR_PASSPHRASE, "%s is locked, and no passphrase was given", name_of_locked(prompt));
    return OK;
}

static status try_on_identity(void *id, span passphrase) {
    return identity_unlock(id, passphrase);
}

status unlock_identity_file(const reed_open_options *options, const char *path, identity *id) {
    if (id->has_keys)
        return OK;
    if (!id->locked_seed.n)
        return failure(ERR_FAILED,
                       "%s holds no private keys. If an admin sent it, join it to yours with: "
                       "reed identity pin %s",
                       path, path);
    passphrase_prompt prompt = {
        .request = {.kind = REED_SECRET_IDENTITY, .file = path}, .unlock = try_on_identity, .locked = id};
    return passphrase_prompt_run(&prompt, options);
}

status new_passphrase_get(reed_new_passphrase given, const char *member_name, buf *out) {
    out->secret = true;
    out->n = 0;
    if (given.text) {
        buf_set(out, span_text(given.text));
        return OK;
    }
    if (!given.ask)
        return OK;
    reed_bytes answer = {0};
    TRY(CALL_BACK(given.ask(given.context, member_name, &answer)));
    if (answer.size && !answer.data)
        return failure(ERR_USAGE, "the callback gave a passphrase that has a size, but no bytes");
    buf_set(out, (span){.p = answer.data, .n = answer.size});
    return OK;
}
