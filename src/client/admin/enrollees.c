#include "client/admin/enrollees.h"

#include "client/admin/own_identity.h"
#include "client/identity_file.h"
#include "client/passphrase.h"
#include "net/remote.h"
#include "os/atomic_file.h"

#include <stdio.h>
#include <unistd.h>

void enrollees_free(enrollees *list) {
    vec_each (each, list) {
        identity_free(&each->id);
        free(each->file);
    }
    free(list->at);
}

static STATUS check_destination(size_t count, const enrollee_options *options) {
    if (options->directory && (options->file || options->public_key_file))
        return failure(ERR_USAGE, "--out-dir goes with neither --out nor --public-key");
    if (options->directory)
        return OK;
    if (count > 1)
        return failure(ERR_USAGE, "several names need --out-dir");
    if (options->file ? !*options->file : !options->is_for_dry_run)
        return failure(ERR_USAGE, "name the file to write the identity to");
    return OK;
}

static STATUS set_keys(identity *id, const enrollee_options *options) {
    if (!options->public_key_file)
        return identity_generate_locked(id, options->passphrase);
    if (new_passphrase_is_set(options->passphrase))
        return failure(ERR_USAGE, "with --public-key, only the member can set a passphrase");
    SCOPED(identity) theirs = {0};
    TRY(identity_load(options->public_key_file, &theirs));
    id->sign.public = theirs.sign.public;
    id->box.public = theirs.box.public;
    return OK;
}

status enrollees_prepare(const strings *names, const enrollee_options *options, enrollees *out) {
    if (names->n == 0)
        return failure(ERR_USAGE, "name at least one member or service");
    TRY(check_destination(names->n, options));
    if (options->default_vault)
        TRY(check_name(options->default_vault, "vault"));
    vec_each (name, names) {
        TRY(check_name(*name, options->are_services ? "service" : "member"));
        enrollee *added = vec_push(out);
        snprintf(added->id.name, sizeof added->id.name, "%s", *name);
        if (options->default_vault)
            snprintf(added->id.vault, sizeof added->id.vault, "%s", options->default_vault);
        if (options->directory)
            added->file = xprintf("%s/%s.id", options->directory, *name);
        else if (options->file)
            added->file = xstrdup(options->file);
    }
    /* The keys come last, because a list that grows leaves copies of its contents in freed memory. */
    vec_each (each, out)
        TRY(set_keys(&each->id, options));
    return OK;
}

/* The file must be an identity of the same name in this repository, and not the one that the admin is using.
 * Its keys must be useless under the draft, or else be written again. */
static bool may_overwrite(const enrollee *next, const session *s, const team_roster *draft) {
    SCOPED(identity) old = {0};
    if (identity_load(next->file, &old) != OK)
        return false;
    bool is_same_member = strcmp(old.name, next->id.name) == 0 && old.anchored &&
                          digest_equal(&old.anchor.repository, &draft->repository);
    bool is_in_use = sign_public_equal(&old.sign.public, &s->me.sign.public);
    if (!is_same_member || is_in_use)
        return false;
    if (!roster_find_key(draft, &old.sign.public))
        return true;
    bool would_lose_private_keys = identity_holds_private_keys(&old) && !next->id.has_keys;
    return sign_public_equal(&old.sign.public, &next->id.sign.public) && !would_lose_private_keys;
}

status enrollees_check_files(const enrollees *list, const session *s, const team_roster *draft) {
    vec_each (each, list) {
        if (!each->file)
            return failure(ERR_USAGE, "name the file to write the identity to");
        if (access(each->file, F_OK) == 0 && !may_overwrite(each, s, draft))
            return failure(ERR_FAILED, "%s is there already, and may hold keys; choose another file",
                           each->file);
    }
    return OK;
}

/* Members get the remote address that the admin used. If the admin opened a directory, they get the
 * registered servers, and the directory only if there are none. The caller frees it. */
static char *address_for_members(const session *s, const team_roster *draft) {
    if (!connection_is_direct(s->connection))
        return xstrdup(s->options.address);
    buf servers = {0};
    vec_each (m, &draft->members)
        if (!m->removed && m->kind == MEMBER_SERVER)
            buf_printf(&servers, "%s%s", servers.n ? "," : REMOTE_SCHEME, m->address);
    if (servers.n)
        return buf_string(&servers);
    return xstrdup(connection_address(s->connection));
}

status enrollees_write_files(enrollees *list, const session *s, const team_roster *draft) {
    AUTO_FREE char *repository_address = address_for_members(s, draft);
    vec_each (each, list) {
        const member *m = roster_find(draft, each->id.name);
        each->id.anchor = anchor_at(draft);
        each->id.anchored = true;
        identity_set_address(&each->id, member_is_service(m) ? m->address : repository_address);
        TRY(identity_save(&each->id, each->id.has_keys, each->file, FILE_REPLACE));
    }
    return OK;
}
