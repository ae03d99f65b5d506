#include "base/file.h"
#include "base/text.h"
#include "store/s3_transfer.h"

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

static void read_setting(char *line, s3_credentials *out) {
    char *equals = strchr(line, '=');
    if (!equals)
        return;
    *equals = 0;
    const char *name = text_trim(line);
    char **slot = strcmp(name, "aws_access_key_id") == 0       ? &out->key
                  : strcmp(name, "aws_secret_access_key") == 0 ? &out->secret
                  : strcmp(name, "aws_session_token") == 0     ? &out->token
                  : strcmp(name, "region") == 0                ? &out->region
                                                               : NULL;
    const char *value = text_trim(equals + 1);
    if (slot && !*slot && *value)
        *slot = xstrdup(value);
}

static STATUS read_profile(s3_credentials *out) {
    AUTO_FREE char *profile = variable("AWS_PROFILE");
    AUTO_FREE char *path = variable("AWS_SHARED_CREDENTIALS_FILE");
    AUTO_FREE char *heading = xprintf("[%s]", profile ? profile : "default");
    if (!path)
        path = xprintf("%s/.aws/credentials", getenv("HOME") ? getenv("HOME") : "");
    SCOPED(buf) text = SECRET_BUF;
    status result = file_read(path, MIB, &text);
    if (result != OK)
        return result == ERR_ABSENT ? OK : result;
    TRY(text_normalize(&text, path));
    bool inside = false;
    char *rest = NULL;
    for (char *line = strtok_r(buf_string(&text), "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        line = text_trim(line);
        if (*line == '[')
            inside = strcmp(line, heading) == 0;
        else if (inside)
            read_setting(line, out);
    }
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
        TRY(read_profile(out));
    }
    if (!out->key || !out->secret)
        return failure(ERR_FAILED,
                       "no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put "
                       "them in the shared credentials file");
    const char *const values[] = {out->key, out->secret, out->token, out->region};
    for (size_t i = 0; i < COUNT(values); i++)
        if (values[i] && strpbrk(values[i], "\r\n"))
            return failure(ERR_FAILED, "one of the AWS_* variables holds a line break");
    return OK;
}
