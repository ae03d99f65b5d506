#include "cli/open.h"

#include "base/operation.h"
#include "cli/passphrase.h"

static reed_bytes bytes_of(const buf *text) {
    return (reed_bytes){.data = text->p, .size = text->n};
}

static STATUS try_passphrase(const reed_passphrase_request *request, const given_passphrase *given) {
    status result = reed_passphrase_try(request, bytes_of(&given->text));
    if (result == ERR_PASSPHRASE && given->undecoded.n) {
        result = reed_passphrase_try(request, bytes_of(&given->undecoded));
        if (result == OK)
            notice(NOTICE_INFO,
                   "%s is sealed with the bytes of this UTF-16 file, so typing the passphrase does not open "
                   "it. To mend that, give the same file to: reed %s passwd --new-password-file",
                   request->file ? request->file : "the authority",
                   request->kind == REED_SECRET_IDENTITY ? "identity" : "authority");
    }
    const char *oddity = passphrase_oddity(buf_span(&given->text));
    if (result == ERR_PASSPHRASE && oddity)
        return failure(result, "%s. The one given %s", reed_last_error(), oddity);
    return result;
}

static reed_status supply_passphrase(void *context, const reed_passphrase_request *request) {
    const invocation *call = context;
    SCOPED(given_passphrase) given = {0};
    if (request->kind == REED_SECRET_IDENTITY)
        TRY(passphrase_get(call, "your identity", &given));
    else
        TRY(passphrase_of_authority(call, &given));
    return try_passphrase(request, &given);
}

reed_status supply_passphrase_of_destination(void *context, const reed_passphrase_request *request) {
    SCOPED(given_passphrase) given = {0};
    TRY(passphrase_read(flag_or(context, "to-password-file", "REED_TO_PASSWORD_FILE"), NULL, &given));
    return try_passphrase(request, &given);
}

status read_open_options(const invocation *call, reed_open_options *out) {
    uint64_t threads = 0;
    uint64_t upload_limit = 0;
    TRY(flag_number(call, "threads", 1, REED_MAX_THREADS, &threads));
    TRY(flag_size(call, "limit-upload", KIB, &upload_limit));
    *out = (reed_open_options){.struct_size = sizeof *out,
                               .repository = flag_or(call, "repo", "REED_REPO"),
                               .identity_file = flag_or(call, "identity", "REED_IDENTITY"),
                               .authority_file = flag_or(call, "authority", "REED_AUTHORITY"),
                               .on_passphrase = supply_passphrase,
                               .passphrase_context = (void *)call,
                               .cache_directory = flag_or(call, "cache-dir", "REED_CACHE_DIR"),
                               .upload_limit = upload_limit,
                               .threads = (uint32_t)threads};
    return OK;
}

status open_session(const invocation *call, reed_session **out) {
    reed_open_options options;
    TRY(read_open_options(call, &options));
    return reed_open(call->op, &options, out);
}

status open_admin_session(const invocation *call, reed_session **out) {
    reed_open_options options;
    TRY(read_open_options(call, &options));
    options.as_admin = true;
    return reed_open(call->op, &options, out);
}

const char *named_vault(const invocation *call) {
    return flag_or(call, "vault", "REED_VAULT");
}
