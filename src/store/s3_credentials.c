/* Where S3 credentials come from, in the order of the AWS command line: the AWS_* variables, a profile's keys
 * in the shared credentials file, its credential_process, and its keys in the config file. */
#include "base/json.h"
#include "base/text.h"
#include "store/aws_process.h"
#include "store/aws_profile.h"
#include "store/s3_transfer.h"

/* NULL if it is absent or empty. */
static char *copy_of(const char *value) {
    return value && *value ? xstrdup(value) : NULL;
}

static char *variable(const char *name) {
    return copy_of(getenv(name));
}

static void discard(char *secret) {
    if (secret)
        wipe(secret, strlen(secret));
    free(secret);
}

void s3_credentials_free(s3_credentials *c) {
    discard(c->key);
    discard(c->secret);
    discard(c->token);
    free(c->region);
    free(c->default_region);
    *c = (s3_credentials){0};
}

s3_credentials s3_credentials_copy(const s3_credentials *c) {
    s3_credentials copy = *c;
    copy.key = copy_of(c->key);
    copy.secret = copy_of(c->secret);
    copy.token = copy_of(c->token);
    copy.region = copy_of(c->region);
    copy.default_region = copy_of(c->default_region);
    return copy;
}

/* What one of the two files says about the chosen profile. */
typedef struct {
    char *path;
    aws_profile profile;
    status_saved reading; /* a file that cannot be read matters only if the credentials are sought in it */
} profile_file;

static void profile_file_free(profile_file *file) {
    free(file->path);
    aws_profile_free(&file->profile);
}

static void read_profile(aws_file_kind kind, const char *name, profile_file *out) {
    AUTO_FREE char *named = variable(kind == AWS_CONFIG ? "AWS_CONFIG_FILE" : "AWS_SHARED_CREDENTIALS_FILE");
    const char *usual = kind == AWS_CONFIG ? "~/.aws/config" : "~/.aws/credentials";
    const char *path = named ? named : usual;
    const char *home = getenv("HOME");
    out->path = starts_with(path, "~/") ? xprintf("%s%s", home ? home : "", path + 1) : xstrdup(path);
    status result = aws_profile_read(out->path, kind, name, &out->profile);
    status_save(&out->reading, result == ERR_NOT_FOUND ? OK : result);
}

static STATUS require_readable(const profile_file *file) {
    return file->reading.code == OK ? OK : failure(ERR_FAILED, "%s", file->reading.message);
}

static char *setting(const profile_file *file, const char *name) {
    return copy_of(aws_profile_get(&file->profile, name));
}

static bool has_setting(const profile_file *file, const char *name) {
    const char *value = aws_profile_get(&file->profile, name);
    return value && *value;
}

static STATUS from_keys(const profile_file *file, const char *name, s3_credentials *out) {
    out->key = setting(file, "aws_access_key_id");
    out->secret = setting(file, "aws_secret_access_key");
    if (!out->key || !out->secret)
        return failure(ERR_FAILED, "no S3 credentials: the profile [%s] of %s has no %s", name, file->path,
                       out->key ? "aws_secret_access_key" : "aws_access_key_id");
    /* The service would only answer that it knows no such key. */
    if (strchr("\"'", out->key[0]) || strstr(out->key, " #") || strstr(out->key, " ;"))
        return failure(ERR_FAILED,
                       "aws_access_key_id in the profile [%s] of %s has quotes or a comment, which count as "
                       "part of a value there. Remove them",
                       name, file->path);
    out->token = setting(file, "aws_session_token");
    if (!out->token)
        out->token = setting(file, "aws_security_token");
    return OK;
}

/* No message quotes the output, not even the parser's. */
static STATUS parse_process_output(span output, s3_credentials *out) {
    OWNED(json_t) object = json_loadb(output.n ? (const char *)output.p : "", output.n, 0, NULL);
    if (!json_is_object(object))
        return failure(ERR_FAILED, "its output is not a JSON object");
    if (json_integer_value(json_object_get(object, "Version")) != 1)
        return failure(ERR_FAILED, "its output lacks \"Version\": 1");
    out->key = copy_of(json_get_string(object, "AccessKeyId"));
    out->secret = copy_of(json_get_string(object, "SecretAccessKey"));
    out->token = copy_of(json_get_string(object, "SessionToken"));
    if (!out->key || !out->secret)
        return failure(ERR_FAILED, "its output lacks %s", out->key ? "SecretAccessKey" : "AccessKeyId");
    const char *expiration = json_get_string(object, "Expiration");
    if (expiration && *expiration && parse_time(expiration, &out->expires) != OK)
        return failure(ERR_FAILED, "the Expiration in its output is not a time of ISO 8601");
    return OK;
}

static STATUS from_process(const profile_file *file, const char *name, s3_credentials *out) {
    SCOPED(buf) output = SECRET_BUF;
    status result = aws_process_run(aws_profile_get(&file->profile, "credential_process"), &output);
    if (result == OK)
        result = parse_process_output(buf_span(&output), out);
    if (result != OK)
        return failure(result, "no S3 credentials from the credential_process of the profile [%s] of %s: %s",
                       name, file->path, status_message());
    return OK;
}

static STATUS refuse_role_and_sso(const profile_file *file, const char *name) {
    static const char *const settings[] = {"role_arn", "sso_session", "sso_start_url"};
    for (size_t i = 0; i < COUNT(settings); i++)
        if (has_setting(file, settings[i]))
            return failure(
                ERR_FAILED,
                "no S3 credentials: the profile [%s] of %s has %s, which reed does not follow. Use "
                "another profile, with: credential_process = aws configure export-credentials "
                "--profile %s",
                name, file->path, settings[i], name);
    return OK;
}

static STATUS from_profile(const char *name, const profile_file *config, s3_credentials *out) {
    SCOPED(profile_file) shared = {0};
    read_profile(AWS_CREDENTIALS, name, &shared);
    TRY(require_readable(&shared));
    out->renewable = true;
    if (!out->region)
        out->region = setting(&shared, "region");
    if (shared.profile.found && has_setting(&shared, "aws_access_key_id"))
        return from_keys(&shared, name, out);
    TRY(refuse_role_and_sso(&shared, name));
    if (shared.profile.found && has_setting(&shared, "credential_process"))
        return from_process(&shared, name, out);

    TRY(require_readable(config));
    if (config->profile.found) {
        TRY(refuse_role_and_sso(config, name));
        if (has_setting(config, "credential_process"))
            return from_process(config, name, out);
        if (has_setting(config, "aws_access_key_id") || !shared.profile.found)
            return from_keys(config, name, out);
    }
    if (shared.profile.found)
        return from_keys(&shared, name, out);
    return failure(ERR_FAILED,
                   "no S3 credentials: %s has no profile [%s], nor has %s. Set AWS_ACCESS_KEY_ID and "
                   "AWS_SECRET_ACCESS_KEY, or name another profile with AWS_PROFILE",
                   shared.path, name, config->path);
}

static STATUS from_profile_files(const char *name, s3_credentials *out) {
    SCOPED(profile_file) config = {0};
    read_profile(AWS_CONFIG, name, &config);
    out->default_region = setting(&config, "region");
    return from_profile(name, &config, out);
}

static STATUS from_environment(s3_credentials *out) {
    out->region = variable("AWS_REGION");
    if (!out->region)
        out->region = variable("AWS_DEFAULT_REGION");
    AUTO_FREE char *named = variable("AWS_PROFILE");
    const char *name = named ? named : "default";
    out->key = variable("AWS_ACCESS_KEY_ID");
    if (!out->key)
        return from_profile_files(name, out);

    SCOPED(profile_file) config = {0};
    read_profile(AWS_CONFIG, name, &config);
    out->default_region = setting(&config, "region");
    out->secret = variable("AWS_SECRET_ACCESS_KEY");
    out->token = variable("AWS_SESSION_TOKEN");
    if (!out->secret)
        return failure(ERR_FAILED,
                       "no S3 credentials: AWS_ACCESS_KEY_ID is set, but AWS_SECRET_ACCESS_KEY is not");
    return OK;
}

status s3_credentials_load(const char *profile, s3_credentials *out) {
    TRY(profile ? from_profile_files(profile, out) : from_environment(out));
    const char *const values[] = {out->key, out->secret, out->token, out->region};
    for (size_t i = 0; i < COUNT(values); i++)
        if (values[i] && strpbrk(values[i], "\r\n"))
            return failure(ERR_FAILED, "one of the AWS_* variables or S3 credentials holds a line break");
    return OK;
}
