#include "client/read/omissions.h"

#include "api/result.h"
#include "api/snapshot.h"
#include "api/stream.h"

typedef struct {
    reed_omission_callback *on_omission;
    void *context;
    callback_stream stream;
    uint64_t given;
} omission_stream;

static status give_omission(void *context, reed_omission_kind kind, const char *path) {
    omission_stream *omissions = context;
    reed_omission omission = {.kind = kind, .path = path};
    reed_next next = REED_NEXT_CONTINUE;
    omissions->given++;
    status returned = CALL_BACK(omissions->on_omission(omissions->context, &omission, &next));
    return stream_after_callback(&omissions->stream, returned, next);
}

reed_status reed_list_omissions(reed_operation *op, reed_snapshot *handle, const char *path,
                                reed_omission_callback *on_omission, void *context,
                                reed_omission_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(on_omission);
    API_SNAPSHOT_CALL(op, handle);
    AUTO_FREE char *rooted = NULL;
    SCOPED(node) start = {0};
    TRY(snapshot_resolve(handle, path, &rooted, &start));

    omission_stream omissions = {.on_omission = on_omission, .context = context};
    omission_visitor visitor = {.omitted = give_omission, .context = &omissions};
    uint64_t damaged_paths = 0;
    status walked = list_omissions(handle->item, &start, rooted, &visitor, &damaged_paths);
    *out = result_new(sizeof **out);
    **out = (reed_omission_result){.omissions = omissions.given, .damaged_paths = damaged_paths};
    return stream_finish(&omissions.stream, walked);
}
