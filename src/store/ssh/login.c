#include "store/ssh/login.h"

#include <unistd.h>

typedef struct {
    host_link *link;
    bool is_accepted;
    buf offered;              /* where the keys came from, for the message */
    const char *unusable_key; /* a file whose key only the agent could use, as when it has a passphrase */
} login;

static void login_free(login *l) {
    buf_free(&l->offered);
}

static void note_offer(login *l, const char *source) {
    buf_printf(&l->offered, "%s%s", l->offered.n ? ", " : "", source);
}

/* Without this, OpenSSL would ask on the terminal. */
static int refuse_passphrase(const char *prompt, char *answer, size_t size, int echo, int verify,
                             void *context) {
    (void)prompt, (void)answer, (void)size, (void)echo, (void)verify, (void)context;
    return SSH_ERROR;
}

/* A NULL key stands for all those of the agent. The user is named here, since libssh's option for that
 * refuses names such as DOMAIN\user. */
static int authenticate(const host_link *link, ssh_key key) {
    const char *user = link->settings->user;
    return key ? ssh_userauth_publickey(link->session, user, key) : ssh_userauth_agent(link->session, user);
}

static STATUS offer(login *l, ssh_key key) {
    ssh_session session = l->link->session;
    int outcome;
    while ((outcome = authenticate(l->link, key)) == SSH_AUTH_AGAIN)
        TRY(host_link_wait(l->link));
    l->is_accepted = outcome == SSH_AUTH_SUCCESS;
    if (outcome == SSH_AUTH_PARTIAL)
        return failure(ERR_FAILED, "the server wants more than a key, and reed logs in with nothing else");
    if (l->is_accepted || host_link_is_up(l->link))
        return OK;
    /* Trying again would only get this machine banned. */
    if (strstr(ssh_get_error(session), "Too many authentication failures"))
        return failure(ERR_FAILED, "the server refused too many keys. Name the right one with IdentityFile");
    return host_link_failure(l->link);
}

static ssh_key read_private_key(const char *path) {
    ssh_key key = NULL;
    return ssh_pki_import_privkey_file(path, NULL, refuse_passphrase, NULL, &key) == SSH_OK ? key : NULL;
}

/* A certificate that is absent, or is for another key, is passed over. */
static STATUS offer_with_certificate(login *l, const char *key_path, const char *certificate_path) {
    ssh_key certificate = NULL;
    if (l->is_accepted || ssh_pki_import_cert_file(certificate_path, &certificate) != SSH_OK)
        return OK;
    ssh_key key = read_private_key(key_path);
    status result = OK;
    if (key && ssh_pki_copy_cert_to_privkey(certificate, key) == SSH_OK)
        result = offer(l, key);
    ssh_key_free(key);
    ssh_key_free(certificate);
    return result;
}

static STATUS offer_file(login *l, const char *path) {
    ssh_key key = read_private_key(path);
    if (!key) {
        AUTO_FREE char *public_half = xprintf("%s.pub", path);
        if (access(path, F_OK) == 0 || access(public_half, F_OK) == 0)
            l->unusable_key = path;
        return OK;
    }
    note_offer(l, path);
    status result = offer(l, key);
    ssh_key_free(key);
    TRY(result);
    vec_each (certificate, &l->link->settings->certificate_files)
        TRY(offer_with_certificate(l, path, *certificate));
    AUTO_FREE char *own_certificate = xprintf("%s-cert.pub", path);
    return offer_with_certificate(l, path, own_certificate);
}

static STATUS refusal(login *l) {
    if (l->offered.n)
        status_set_message("the server accepted no key for that user; tried were %s",
                           buf_string(&l->offered));
    else
        status_set_message("there is no key to log in with");
    if (l->unusable_key)
        return failure(ERR_FAILED,
                       "%s. %s has a passphrase or cannot be read: give it to the agent with ssh-add",
                       status_message(), l->unusable_key);
    return failure(ERR_FAILED, "%s. reed takes no password: install a key with ssh-copy-id",
                   status_message());
}

/* The files come first, so that an agent with many keys does not use up the tries that a server allows.
 * libssh cannot choose among the agent's keys. So IdentitiesOnly rules the agent out unless a file depends on
 * it. */
status log_in_to_host(host_link *link) {
    const host_settings *s = link->settings;
    SCOPED(login) l = {.link = link};
    for (size_t i = 0; i < s->identity_files.n && !l.is_accepted; i++)
        TRY(offer_file(&l, s->identity_files.at[i]));
    bool may_use_agent = s->agent && (!s->identities_only || l.unusable_key);
    if (!l.is_accepted && may_use_agent) {
        note_offer(&l, "the agent's keys");
        TRY(offer(&l, NULL));
    }
    return l.is_accepted ? OK : refusal(&l);
}
