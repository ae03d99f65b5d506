#include "store/ssh/settings.h"

#include "base/expand.h"
#include "base/file.h"
#include "base/text.h"
#include "os/program.h"
#include "store/ssh/tokens.h"

#include <unistd.h>

enum { CONNECT_SECONDS = 30, SILENCE_SECONDS = 60 };

void host_settings_free(host_settings *s) {
    char *texts[] = {s->alias,
                     s->host,
                     s->port,
                     s->user,
                     s->key_alias,
                     s->config,
                     s->proxy_jump,
                     s->proxy_command,
                     s->agent,
                     s->ciphers,
                     s->macs,
                     s->key_exchanges,
                     s->signature_algorithms,
                     s->host_key_algorithms};
    for (size_t i = 0; i < COUNT(texts); i++)
        free(texts[i]);
    strings_free(&s->identity_files);
    strings_free(&s->certificate_files);
    strings_free(&s->known_hosts_files);
    *s = (host_settings){0};
}

static void add_option(strings *words, const char *option, const char *value) {
    strings_add(words, option);
    strings_add(words, value);
}

/* Appends a line "keyword value" for each setting. ERR_NOT_FOUND if ssh is not installed. */
static STATUS ask_ssh(const destination *to, const char *config, buf *text) {
    SCOPED(strings) words = {0};
    strings_add(&words, "ssh");
    strings_add(&words, "-GT");
    if (config)
        add_option(&words, "-F", config);
    /* A `Match exec` could hand any other name to a shell. Such a name is used only to log in. */
    if (to->user && is_plain_text(to->user))
        add_option(&words, "-l", to->user);
    AUTO_FREE char *port = xprintf("%u", to->port);
    if (to->port)
        add_option(&words, "-p", port);
    add_option(&words, "--", to->host);

    AUTO_CLOSE int errors = -1;
    TRY(file_temporary(NULL, &errors));
    status result = program_run(&words, errors, text);
    if (result == ERR_FAILED)
        program_quote_errors(errors);
    return result;
}

static STATUS describe_defaults(const destination *to, const char *config, buf *text) {
    AUTO_FREE char *home = home_directory(NULL);
    AUTO_FREE char *directory = xprintf("%s/.ssh", home ? home : "");
    AUTO_FREE char *usual_config = xprintf("%s/config", directory);
    if (config || access(usual_config, F_OK) == 0)
        return failure(ERR_FAILED, "it takes the ssh program to read %s. Install OpenSSH's client",
                       config ? config : usual_config);
    buf_printf(text, "hostname %s\n", to->host);
    buf_printf(text, "port %u\n", to->port ? to->port : 22);
    buf_printf(text, "identityfile %s/id_rsa\n", directory);
    buf_printf(text, "identityfile %s/id_ecdsa\n", directory);
    buf_printf(text, "identityfile %s/id_ed25519\n", directory);
    buf_printf(text, "userknownhostsfile %s/known_hosts\n", directory);
    buf_printf(text, "globalknownhostsfile /etc/ssh/ssh_known_hosts\n");
    return OK;
}

/* NULL unless the line sets that keyword to something. */
static const char *value_in(const char *line, const char *keyword) {
    size_t length = strlen(keyword);
    if (!starts_with(line, keyword) || line[length] != ' ')
        return NULL;
    return line + length + 1;
}

static const char *find_value(const strings *lines, const char *keyword) {
    vec_each (line, lines)
        if (value_in(*line, keyword))
            return value_in(*line, keyword);
    return NULL;
}

static bool has_value(const strings *lines, const char *keyword, const char *value) {
    const char *found = find_value(lines, keyword);
    return found && strcmp(found, value) == 0;
}

/* NULL if the setting is absent or "none". */
static char *copy_value(const strings *lines, const char *keyword) {
    const char *found = find_value(lines, keyword);
    return found && strcmp(found, "none") != 0 ? xstrdup(found) : NULL;
}

/* For a keyword that has a line for each file. */
static STATUS read_key_files(const strings *lines, const char *keyword, const host_settings *s,
                             strings *files) {
    vec_each (line, lines) {
        const char *value = value_in(*line, keyword);
        if (!value || strcmp(value, "none") == 0)
            continue;
        AUTO_FREE char *path = NULL;
        TRY(expand_path_tokens(value, s, &path));
        strings_add(files, path);
    }
    return OK;
}

/* ssh joins these paths with spaces, and quotes none. So only a space before / or ~ counts as a joint. */
static void read_known_hosts_files(const strings *lines, const char *keyword, strings *files) {
    AUTO_FREE char *joined = copy_value(lines, keyword);
    for (char *start = joined, *c = joined; start; c++) {
        bool is_joint = c[0] == ' ' && (c[1] == '/' || c[1] == '~');
        if (*c && !is_joint)
            continue;
        *c = 0;
        vec_add(files, expand_home(start));
        start = is_joint ? c + 1 : NULL;
    }
}

static char *find_agent(const strings *lines) {
    const char *setting = find_value(lines, "identityagent");
    const char *path = setting;
    if (!setting || strcmp(setting, "SSH_AUTH_SOCK") == 0)
        path = getenv("SSH_AUTH_SOCK");
    else if (*setting == '$')
        path = getenv(setting + 1);
    else if (strcmp(setting, "none") == 0)
        path = NULL;
    return path && *path ? xstrdup(path) : NULL;
}

static void read_algorithms(const strings *lines, host_settings *s) {
    s->ciphers = copy_value(lines, "ciphers");
    s->macs = copy_value(lines, "macs");
    s->key_exchanges = copy_value(lines, "kexalgorithms");
    s->signature_algorithms = copy_value(lines, "pubkeyacceptedalgorithms");
    s->host_key_algorithms = copy_value(lines, "hostkeyalgorithms");
    if (!s->host_key_algorithms)
        s->host_key_algorithms = xstrdup("ssh-ed25519,ecdsa-sha2-nistp256,ecdsa-sha2-nistp384,"
                                         "ecdsa-sha2-nistp521,rsa-sha2-512,rsa-sha2-256");
}

static void read_timeouts(const strings *lines, host_settings *s) {
    const char *text = find_value(lines, "connecttimeout");
    double seconds = text ? (double)strtol(text, NULL, 10) : 0;
    s->connect_seconds = seconds > 0 ? seconds : CONNECT_SECONDS;
    s->silence_seconds = SILENCE_SECONDS;
}

static STATUS read_settings(const strings *lines, const destination *to, host_settings *s) {
    s->alias = xstrdup(to->host);
    s->host = copy_value(lines, "hostname");
    s->port = copy_value(lines, "port");
    if (!s->host || !s->port)
        return failure(ERR_FAILED, "ssh -G named no host and port. The ssh on the PATH must be OpenSSH's");
    /* To go on would be to trust a key that ssh refuses. */
    AUTO_FREE char *revoked = copy_value(lines, "revokedhostkeys");
    if (revoked)
        return failure(ERR_FAILED,
                       "reed cannot obey ssh's RevokedHostKeys. Set it to none for this host, and "
                       "mark those keys with @revoked in known_hosts");
    s->user = to->user ? xstrdup(to->user) : copy_value(lines, "user");
    s->key_alias = copy_value(lines, "hostkeyalias");
    s->proxy_jump = copy_value(lines, "proxyjump");
    s->agent = find_agent(lines);
    s->identities_only = has_value(lines, "identitiesonly", "yes");
    read_known_hosts_files(lines, "userknownhostsfile", &s->known_hosts_files);
    read_known_hosts_files(lines, "globalknownhostsfile", &s->known_hosts_files);
    read_algorithms(lines, s);
    read_timeouts(lines, s);
    TRY(read_key_files(lines, "identityfile", s, &s->identity_files));
    TRY(read_key_files(lines, "certificatefile", s, &s->certificate_files));
    AUTO_FREE char *command = copy_value(lines, "proxycommand");
    return command ? expand_command_tokens(command, s, &s->proxy_command) : OK;
}

status host_settings_load(const destination *to, host_settings *out) {
    const char *config = getenv("REED_SSH_CONFIG");
    if (config && *config)
        out->config = xstrdup(config);
    SCOPED(buf) text = {0};
    status asked = ask_ssh(to, out->config, &text);
    TRY(asked == ERR_NOT_FOUND ? describe_defaults(to, out->config, &text) : asked);
    SCOPED(strings) lines = {0};
    TRY(text_lines(&text, "the output of ssh -G", &lines));
    return read_settings(&lines, to, out);
}
