#include "base/operation.h"
#include "cli/commands.h"
#include "cli/people.h"
#include "client/admin/members.h"

static STATUS take_new_passphrase(const invocation *call, custody *held, bool optional) {
    SCOPED(buf) fresh = SECRET_BUF;
    if (!optional || passphrase_new_is_given(call) ||
        (has_terminal() && !flag_count(call, "keep-passphrase")))
        TRY(passphrase_new(call, optional ? "the authority (empty to keep it)" : "the authority", &fresh));
    if (fresh.n)
        buf_set(&held->passphrase, buf_span(&fresh));
    else if (optional)
        warning("the passphrase stays the same: whoever knows it and gets the new authority has everything. "
                "Change "
                "it with --new-password-file as part of a rotation");
    return fresh.n || optional ? OK
                               : failure(ERR_FAILED, "the new passphrase is empty, so nothing was changed");
}

/* A file needs no repository. */
static STATUS unlock(const invocation *call, login *l) {
    const char *address = flag_or(call, "repo", "REED_REPO");
    if (!address && !flag_or(call, "authority", "REED_AUTHORITY"))
        TRY(login_identify(call, l));
    else if (address)
        l->address = xstrdup(address);
    return login_authority(call, l);
}

static status passwd(invocation *call) {
    SCOPED(login) l = {0};
    TRY(unlock(call, &l));
    TRY(take_new_passphrase(call, &l.held, false));
    TRY(custody_save(&l.held));
    conclude(call, json_pack("{sb}", "changed", true),
             "changed the passphrase. Copies of the authority still open with the old one; if that matters, "
             "run: reed authority rotate");
    return OK;
}

static status export(invocation *call) {
    SCOPED(login) l = {0};
    const char *file = call->words.n ? call->words.at[0] : NULL;
    bool removed = flag_count(call, "remove");
    if (!file)
        TRY(flag_required(call, "out", &file));
    TRY(unlock(call, &l));
    TRY(custody_export(&l.held, file, removed));
    json_t *result = json_pack("{sb}", "removed", removed);
    json_set_text(result, "file", file);
    conclude(
        call, result, "wrote the authority to %s, under the same passphrase%s", file,
        removed
            ? ", and took it out of the store. Keep copies of it, and name it with --authority from now on"
            : "");
    return OK;
}

static status rotate(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(vault_outcomes) outcomes = {0};
    TRY(login_admin(call, &l));
    TRY(take_new_passphrase(call, &l.held, true));
    TRY(authority_rotate(&l.change, flag_count(call, "lazy"), &outcomes));
    json_t *result = json_object();
    json_set_hex(result, "root_key", SPAN_OF(l.s.roster->root));
    json_set_count(result, "generation", l.s.roster->generation);
    report_outcomes(call, &outcomes, result);
    conclude(call, result,
             "rotated the authority; replace your copies of it. If the old one was stolen, every member "
             "and service must run: reed identity pin %s",
             hex_of(SPAN_OF(l.s.roster->root)).s);
    SCOPED(buf) left = {0};
    if (l.held.file && l.held.repo && repository_get_authority(l.held.repo, &left) == OK)
        warning(
            "the key store still holds the old authority, which is of no use now; only %s has the new one",
            l.held.file);
    return check_outcomes(&outcomes);
}

const command authority_passwd_command = {
    "authority passwd",       "",    0, 0, "Change the authority's passphrase", NULL, "reed authority passwd",
    FLAGS(NEW_PASSWORD_FLAG), passwd};

const command authority_export_command = {
    "authority export",
    "FILE",
    0,
    1,
    "Copy the sealed authority to a file",
    "A team keeps the authority out of the store, where whoever reads the store could try passphrases on it.",
    "reed authority export --remove ~/authority",
    FLAGS({"remove", 0, NULL, "Then take it out of the key store"},
          {"out", 'o', "FILE", "Another way to name the file"}),
    export};

const command authority_rotate_command = {
    "authority rotate",
    "",
    0,
    0,
    "Replace the master keys, after an admin has left",
    "It replaces the root, ABE and OPRF keys, and starts a new chain of keys in every vault. Members follow "
    "by "
    "themselves. New data will not deduplicate against other vaults' older data. If it is cut short, repeat "
    "it.",
    "reed user revoke admin && reed authority rotate",
    FLAGS(NEW_PASSWORD_FLAG, {"keep-passphrase", 0, NULL, "Do not ask for a new passphrase"}, LAZY_FLAG,
          DAMAGE_FLAG),
    rotate};
