#include "store/ssh/known_hosts.h"

#include "base/file.h"
#include "base/text.h"

#include <stdio.h>

#define MAX_FILE_BYTES (64 * MIB)
#define BLANKS " \t\r"

void known_host_free(known_host *host) {
    vec_each (known, &host->keys)
        ssh_key_free(known->key);
    free(host->keys.at);
    free(host->name);
}

/* The fields of one line. */
typedef struct {
    const char *marker; /* empty if there is none */
    char *patterns;
    const char *key_type, *key;
} entry;

static bool split_line(char *line, entry *out) {
    char *rest = NULL;
    char *first = strtok_r(line, BLANKS, &rest);
    if (!first || *first == '#')
        return false;
    out->marker = *first == '@' ? first : "";
    out->patterns = *first == '@' ? strtok_r(NULL, BLANKS, &rest) : first;
    out->key_type = strtok_r(NULL, BLANKS, &rest);
    out->key = strtok_r(NULL, BLANKS, &rest);
    return out->key != NULL;
}

/* The entry's key if that one pattern, which may be hashed, matches the name. Otherwise NULL. */
static ssh_key key_if_matching(const entry *e, const char *pattern, const char *name) {
    AUTO_FREE char *line = xprintf("%s %s %s", pattern, e->key_type, e->key);
    struct ssh_knownhosts_entry *parsed = NULL;
    if (!*pattern || ssh_known_hosts_parse_line(name, line, &parsed) != SSH_OK)
        return NULL;
    ssh_key key = TAKE(parsed->publickey);
    ssh_knownhosts_entry_free(parsed);
    return key;
}

/* NULL if the entry is about other hosts, or if its key is of a kind that libssh cannot read. */
static ssh_key key_for_host(const entry *e, const char *name) {
    ssh_key found = NULL;
    char *rest = NULL;
    for (char *pattern = strtok_r(e->patterns, ",", &rest); pattern; pattern = strtok_r(NULL, ",", &rest)) {
        bool is_negated = *pattern == '!';
        ssh_key key = key_if_matching(e, is_negated ? pattern + 1 : pattern, name);
        if (!key)
            continue;
        ssh_key_free(found);
        found = key;
        if (is_negated) {
            ssh_key_free(found);
            return NULL;
        }
    }
    return found;
}

static void read_line(known_host *host, const char *name, char *line, known_key place) {
    entry e;
    if (!split_line(line, &e))
        return;
    known_key known = place;
    known.key = key_for_host(&e, name);
    known.is_revoked = strcmp(e.marker, "@revoked") == 0;
    if (!known.key)
        return;
    if (!*e.marker || known.is_revoked) {
        vec_add(&host->keys, known);
        return;
    }
    host->has_authority |= strcmp(e.marker, "@cert-authority") == 0;
    ssh_key_free(known.key);
}

/* A file that is there and cannot be read is an error, since it might revoke a key. */
static STATUS read_files(known_host *host, const char *name) {
    vec_each (file, &host->settings->known_hosts_files) {
        SCOPED(buf) text = {0};
        status result = file_read(*file, MAX_FILE_BYTES, &text);
        if (result == ERR_NOT_FOUND)
            continue;
        TRY(result);
        SCOPED(strings) lines = {0};
        TRY(text_lines(&text, *file, &lines));
        for (size_t i = 0; i < lines.n; i++)
            read_line(host, name, lines.at[i], (known_key){.file = *file, .line = i + 1});
    }
    return OK;
}

static const known_key *first_trusted_key(const known_host *host) {
    vec_each (known, &host->keys)
        if (!known->is_revoked)
            return known;
    return NULL;
}

status known_host_load(const host_settings *s, known_host *out) {
    AUTO_FREE char *bare_name = xstrdup(s->key_alias ? s->key_alias : s->host);
    for (char *c = bare_name; *c; c++)
        *c = (char)ascii_lower((uint8_t)*c);
    bool names_port = !s->key_alias && strcmp(s->port, "22") != 0;
    out->settings = s;
    out->name = names_port ? xprintf("[%s]:%s", bare_name, s->port) : xstrdup(bare_name);
    TRY(read_files(out, out->name));
    /* As for ssh, a host's usual key will do on a port that has none of its own. */
    if (names_port && !first_trusted_key(out))
        TRY(read_files(out, bare_name));
    return OK;
}

static bool has_key_for(const known_host *host, const char *algorithm) {
    enum ssh_keytypes_e type =
        ssh_key_type_from_name(starts_with(algorithm, "rsa-sha2-") ? "ssh-rsa" : algorithm);
    vec_each (known, &host->keys)
        if (!known->is_revoked && ssh_key_type(known->key) == type)
            return true;
    return false;
}

/* Certificates are left out, because libssh cannot verify them. */
char *known_host_algorithms(const known_host *host) {
    AUTO_FREE char *allowed = xstrdup(host->settings->host_key_algorithms);
    SCOPED(buf) known = {0};
    SCOPED(buf) others = {0};
    char *rest = NULL;
    for (char *name = strtok_r(allowed, ",", &rest); name; name = strtok_r(NULL, ",", &rest))
        if (!strstr(name, "-cert-"))
            buf_printf(has_key_for(host, name) ? &known : &others, ",%s", name);
    buf_add(&known, buf_span(&others));
    return xstrdup(known.n ? buf_string(&known) + 1 : "");
}

/* As ssh-keygen -l prints it. */
static phrase fingerprint_of(ssh_key key) {
    unsigned char *hash = NULL;
    size_t size = 0;
    require_memory(ssh_get_publickey_hash(key, SSH_PUBLICKEY_HASH_SHA256, &hash, &size) == SSH_OK);
    char *text = ssh_get_fingerprint_hash(SSH_PUBLICKEY_HASH_SHA256, hash, size);
    require_memory(text != NULL);
    phrase fingerprint;
    snprintf(fingerprint.s, sizeof fingerprint.s, "%s", text);
    ssh_string_free_char(text);
    ssh_clean_pubkey_hash(&hash);
    return fingerprint;
}

static STATUS refuse_unknown(const known_host *host, ssh_key offered) {
    const host_settings *s = host->settings;
    if (host->has_authority)
        return failure(
            ERR_FAILED,
            "the host key of %s (%s) is unknown, and reed cannot verify host certificates. Add the "
            "key itself to known_hosts",
            host->name, fingerprint_of(offered).s);
    return failure(
        ERR_FAILED,
        "the host key of %s (%s) is unknown. Check that fingerprint with the server's admin, and add "
        "the key to known_hosts, for example by connecting once with: ssh -p %s %s",
        host->name, fingerprint_of(offered).s, s->port, s->alias);
}

status known_host_verify(const known_host *host, ssh_key offered) {
    bool is_known = false;
    vec_each (known, &host->keys) {
        if (ssh_key_cmp(known->key, offered, SSH_KEY_CMP_PUBLIC) != 0)
            continue;
        if (known->is_revoked)
            return failure(ERR_FAILED, "the host key of %s (%s) is revoked in line %zu of %s", host->name,
                           fingerprint_of(offered).s, known->line, known->file);
        is_known = true;
    }
    if (is_known)
        return OK;
    const known_key *expected = first_trusted_key(host);
    if (!expected)
        return refuse_unknown(host, offered);
    return failure(
        ERR_FAILED,
        "the host key of %s has changed to %s, so someone may be posing as the server. Only if its "
        "admin confirms that fingerprint, remove line %zu of %s and connect once with ssh",
        host->name, fingerprint_of(offered).s, expected->line, expected->file);
}
