#include "base/text.h"
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/passphrase.h"
#include "cli/transfer_view.h"

#include <ctype.h>
#include <unistd.h>

DEFINE_OWNED(reed_restic, reed_restic_close)

/* restic takes the variables with FROM for the source of its own `copy`, so they come first. */
static const struct {
    const char *repository, *repository_file, *password, *password_file, *password_command, *key_hint;
} variable_sets[] = {
    {"RESTIC_FROM_REPOSITORY", "RESTIC_FROM_REPOSITORY_FILE", "RESTIC_FROM_PASSWORD",
     "RESTIC_FROM_PASSWORD_FILE", "RESTIC_FROM_PASSWORD_COMMAND", "RESTIC_FROM_KEY_HINT"},
    {"RESTIC_REPOSITORY", "RESTIC_REPOSITORY_FILE", "RESTIC_PASSWORD", "RESTIC_PASSWORD_FILE",
     "RESTIC_PASSWORD_COMMAND", "RESTIC_KEY_HINT"},
};

/* NULL if it is unset or empty. */
static const char *variable(const char *name) {
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static STATUS read_address_file(const char *path, char **out) {
    SCOPED(buf) text = {0};
    TRY(read_typed_file(path, &text));
    TRY(text_normalize(&text, path));
    *out = xstrdup(text_trim(buf_string(&text)));
    return OK;
}

/* The caller frees it. */
static STATUS address_from_variables(char **out) {
    for (size_t i = 0; i < COUNT(variable_sets); i++) {
        const char *address = variable(variable_sets[i].repository);
        const char *file = variable(variable_sets[i].repository_file);
        if (address && file)
            return failure(ERR_USAGE, "set either %s or %s, and not both", variable_sets[i].repository,
                           variable_sets[i].repository_file);
        if (file)
            return read_address_file(file, out);
        if (address) {
            *out = xstrdup(address);
            return OK;
        }
    }
    return failure(ERR_USAGE, "name restic's repository, or set RESTIC_REPOSITORY");
}

static bool is_snapshot_name(const char *word) {
    bool is_hex = *word && word[strspn(word, "0123456789abcdef")] == '\0';
    return (is_hex || strcmp(word, "latest") == 0) && access(word, F_OK) != 0;
}

/* Takes the repository from the start of `words`, if it is there. The caller frees it. */
static STATUS read_address(reed_strings *words, char **out) {
    if (words->count == 0 || is_snapshot_name(words->items[0]))
        return address_from_variables(out);
    *out = xstrdup(words->items[0]);
    *words = (reed_strings){.items = words->items + 1, .count = words->count - 1};
    return OK;
}

/* restic drops the white space around a password that comes from a file or a command, Unicode's too. */
static size_t white_space_at(const uint8_t *text, size_t size) {
    static const char *const wide[] = {"\xc2\x85", "\u00a0", "\u1680", "\u2000", "\u2001", "\u2002", "\u2003",
                                       "\u2004",   "\u2005", "\u2006", "\u2007", "\u2008", "\u2009", "\u200a",
                                       "\u2028",   "\u2029", "\u202f", "\u205f", "\u3000"};
    for (size_t i = 0; i < COUNT(wide); i++)
        if (size >= strlen(wide[i]) && memcmp(text, wide[i], strlen(wide[i])) == 0)
            return strlen(wide[i]);
    return isspace(*text) ? 1 : 0;
}

static span without_white_space(span text) {
    size_t start = 0, end = 0;
    for (size_t at = 0; at < text.n;) {
        size_t blank = white_space_at(text.p + at, text.n - at);
        if (!blank && end == 0)
            start = at;
        at += GREATER(blank, 1);
        if (!blank)
            end = at;
    }
    return end ? (span){text.p + start, end - start} : (span){0};
}

static STATUS password_from(const char *file, const char *line, buf *out) {
    if (file && line)
        return failure(ERR_USAGE, "give restic's password by either a file or a command, and not both");
    SCOPED(given_passphrase) given = {0};
    TRY(passphrase_read(file, line, &given));
    buf_set(out, without_white_space(buf_span(&given.text)));
    return OK;
}

static STATUS find_password(const invocation *call, buf *out) {
    const char *file = flag_value(call, "from-password-file");
    const char *line = flag_value(call, "from-password-command");
    if (file || line)
        return password_from(file, line, out);
    for (size_t i = 0; i < COUNT(variable_sets); i++) {
        file = variable(variable_sets[i].password_file);
        line = variable(variable_sets[i].password_command);
        const char *plain = variable(variable_sets[i].password);
        if (file || line)
            return password_from(file, line, out);
        if (plain) {
            buf_set(out, span_text(plain));
            return OK;
        }
    }
    if (!has_terminal())
        return failure(ERR_FAILED, "there is no terminal to ask for restic's password. Give it with "
                                   "--from-password-file, --from-password-command or RESTIC_PASSWORD");
    return ask_terminal("Password of the restic repository: ", true, out);
}

static STATUS read_password(const invocation *call, buf *out) {
    if (flag_count(call, "from-insecure-no-password")) {
        if (flag_count(call, "from-password-file") || flag_count(call, "from-password-command"))
            return failure(ERR_USAGE, "--from-insecure-no-password does not go with a password");
        return OK;
    }
    TRY(find_password(call, out));
    if (out->n == 0)
        return failure(ERR_PASSPHRASE, "restic's password is empty. If the repository has none, say "
                                       "--from-insecure-no-password");
    return OK;
}

static STATUS open_restic(const invocation *call, const char *address, reed_restic **out) {
    SCOPED(buf) password = SECRET_BUF;
    const char *key_hint = flag_value(call, "from-key-hint");
    for (size_t i = 0; i < COUNT(variable_sets) && !key_hint; i++)
        key_hint = variable(variable_sets[i].key_hint);
    TRY(reed_restic_open(call->op, address, out));
    TRY(read_password(call, &password));
    return reed_restic_unlock(call->op, *out, (reed_bytes){.data = password.p, .size = password.n}, key_hint);
}

static status run(invocation *call) {
    SCOPED(filter_flags) narrowing = {0};
    AUTO_FREE char *address = NULL;
    OWNED(reed_restic) from = NULL;
    OWNED(reed_session) opened = NULL;
    AUTO_RESULT reed_transfer_result *result = NULL;
    reed_import_options options = {.struct_size = sizeof options,
                                   .snapshots = strings_view(&call->words),
                                   .filter = &narrowing.filter,
                                   .dry_run = flag_count(call, "dry-run")};
    TRY(read_filter(call, &narrowing));
    TRY(read_address(&options.snapshots, &address));
    TRY(open_restic(call, address, &from));
    TRY(open_session(call, &opened));
    status outcome = reed_import_restic(call->op, opened, from, &options, &result);
    if (result)
        print_transfer(call, result, "imported", options.dry_run);
    return outcome;
}

const command import_restic_command = {
    .name = "import restic",
    .arguments = "[REPOSITORY] [SNAPSHOT...]",
    .max_words = MANY,
    .purpose = "Bring in the snapshots of a restic repository",
    .details =
        "REPOSITORY is a directory, or an address of restic's that starts with local:, s3: or sftp:; by "
        "default RESTIC_REPOSITORY. It is only read, and restic need not be installed. Without "
        "SNAPSHOT, which is \"latest\" or the start of one of restic's ids, all are imported. Those that "
        "the vault has are passed over, so run it again to resume or to catch up. For a bucket with "
        "other credentials than reed's, end the address with ?profile=NAME.",
    .examples = "reed import restic /srv/restic\n"
                "reed import restic sftp:backup@nas:restic latest --host db1 --vault db1\n"
                "reed import restic 's3:s3.example.com/old/restic?profile=old' --from-password-file old.txt",
    .flags = FLAGS({"from-password-file", 0, "FILE",
                    "Read restic's password from FILE (RESTIC_PASSWORD_FILE; or RESTIC_PASSWORD itself)"},
                   {"from-password-command", 0, "COMMAND",
                    "Read it from a shell command's output (RESTIC_PASSWORD_COMMAND)"},
                   {"from-insecure-no-password", 0, NULL, "restic's repository has an empty password"},
                   {"from-key-hint", 0, "ID", "Try this key of restic's first (RESTIC_KEY_HINT)"},
                   {"host", 'H', "HOST", "Only snapshots of this host"},
                   {"user", 0, "NAME", "Only snapshots that this account made"},
                   {"path", 0, "PATH", "Only snapshots of this path"},
                   {"tag", 0, "TAG[,TAG]", "Only snapshots with these tags"},
                   {"before", 0, "TIME", "Only snapshots made before this time"},
                   {"after", 0, "TIME", "Only snapshots made at or after this time"},
                   {"dry-run", 'n', NULL, "Only say which snapshots would be imported"}),
    .run = run};
