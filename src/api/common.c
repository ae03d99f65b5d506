#include "api/call.h"
#include "api/result.h"
#include "base/text.h"
#include "chunk/zstd_version.h"
#include "crypto/sha256.h"

const char *reed_status_name(reed_status code) {
    return status_name((unsigned)code < STATUS_COUNT ? code : ERR_FAILED);
}

const char *reed_last_error(void) {
    return status_message();
}

reed_status reed_set_error(reed_status code, const char *message) {
    return failure(code, "%s", message ? message : "");
}

char *reed_id_text(const reed_id *id, char text[REED_ID_TEXT_SIZE]) {
    return memcpy(text, hex_of(SPAN_OF(id->bytes)).s, REED_ID_TEXT_SIZE);
}

static reed_strings built_features(void) {
    static const char *const features[] = {
#ifdef REED_WITH_POSTGRESQL
        "postgresql",
#endif
#ifdef REED_WITH_FUSE
        "fuse",
#endif
#ifdef REED_WITH_METRICS
        "metrics",
#endif
#ifdef REED_WITH_SFTP
        "sftp",
#endif
#ifdef REED_WITH_GCRYPT
        "gcrypt",
#endif
        NULL};
    return (reed_strings){.items = features, .count = COUNT(features) - 1};
}

reed_status reed_get_build_info(reed_build_info **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(NULL);
    *out = result_new(sizeof **out);
    **out = (reed_build_info){.version = REED_VERSION,
                              .sha256_kernel = sha256_selected(),
                              .zstd_version = zstd_version(),
                              .pinned_zstd_version = REED_PINNED_ZSTD,
                              .zstd_is_pinned = zstd_is_pinned(),
                              .features = built_features()};
    return OK;
}
