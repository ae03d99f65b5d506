/* Where S3 credentials come from: the AWS_* variables, or else a profile of the shared credentials file. */
#include "base/text.h"
#include "store/aws_profile.h"
#include "store/s3_transfer.h"

/* A copy, or NULL if it is unset or empty. */
static char *variable(const char *name) {
    const char *value = getenv(name);
    return value && *value ? xstrdup(value) : NULL;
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
    *c = (s3_credentials){0};
}

static char *setting(const aws_profile *profile, const char *name) {
    const char *value = aws_profile_get(profile, name);
    return value && *value ? xstrdup(value) : NULL;
}

static char *shared_file(void) {
    AUTO_FREE char *named = variable("AWS_SHARED_CREDENTIALS_FILE");
    const char *path = named ? named : "~/.aws/credentials";
    if (!starts_with(path, "~/"))
        return xstrdup(path);
    const char *home = getenv("HOME");
    return xprintf("%s%s", home ? home : "", path + 1);
}

static STATUS from_shared_file(s3_credentials *out) {
    AUTO_FREE char *named = variable("AWS_PROFILE");
    AUTO_FREE char *path = shared_file();
    const char *name = named ? named : "default";
    SCOPED(aws_profile) profile = {0};
    status result = aws_profile_read(path, name, &profile);
    if (result == ERR_NOT_FOUND)
        return failure(
            ERR_FAILED,
            "no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in %s", path);
    TRY(result);
    if (!profile.found)
        return failure(ERR_FAILED,
                       "no S3 credentials: %s has no profile [%s]. Name another with AWS_PROFILE, or set "
                       "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                       path, name);
    out->key = setting(&profile, "aws_access_key_id");
    out->secret = setting(&profile, "aws_secret_access_key");
    if (!out->key || !out->secret)
        return failure(ERR_FAILED, "no S3 credentials: the profile [%s] of %s has no %s", name, path,
                       out->key ? "aws_secret_access_key" : "aws_access_key_id");
    /* The service would only answer that it knows no such key. */
    if (strchr("\"'", out->key[0]) || strstr(out->key, " #") || strstr(out->key, " ;"))
        return failure(ERR_FAILED,
                       "aws_access_key_id in the profile [%s] of %s has quotes or a comment, which count as "
                       "part of a value there. Remove them",
                       name, path);
    out->token = setting(&profile, "aws_session_token");
    if (!out->token)
        out->token = setting(&profile, "aws_security_token");
    if (!out->region)
        out->region = setting(&profile, "region");
    return OK;
}

status s3_credentials_load(s3_credentials *out) {
    out->region = variable("AWS_REGION");
    if (!out->region)
        out->region = variable("AWS_DEFAULT_REGION");
    out->key = variable("AWS_ACCESS_KEY_ID");
    if (out->key) {
        out->secret = variable("AWS_SECRET_ACCESS_KEY");
        out->token = variable("AWS_SESSION_TOKEN");
    } else {
        TRY(from_shared_file(out));
    }
    if (!out->secret)
        return failure(ERR_FAILED,
                       "no S3 credentials: AWS_ACCESS_KEY_ID is set, but AWS_SECRET_ACCESS_KEY is not");
    const char *const values[] = {out->key, out->secret, out->token, out->region};
    for (size_t i = 0; i < COUNT(values); i++)
        if (values[i] && strpbrk(values[i], "\r\n"))
            return failure(ERR_FAILED, "one of the AWS_* variables holds a line break");
    return OK;
}
