#include "api/patterns.h"

#include "api/call.h"

reed_patterns *reed_patterns_new(void) {
    return xcalloc(1, sizeof(reed_patterns));
}

void reed_patterns_free(reed_patterns *handle) {
    if (!handle)
        return;
    patterns_free(&handle->list);
    free(handle);
}

size_t reed_patterns_count(const reed_patterns *handle) {
    return patterns_of(handle).n;
}

reed_status reed_patterns_add(reed_operation *op, reed_patterns *handle, const char *text, bool ignore_case) {
    REQUIRE_ARGUMENT(handle);
    REQUIRE_ARGUMENT(text);
    API_CALL(op);
    return patterns_add(&handle->list, text, ignore_case);
}

reed_status reed_patterns_add_lines(reed_operation *op, reed_patterns *handle, reed_bytes contents,
                                    const char *name, bool ignore_case) {
    REQUIRE_ARGUMENT(handle);
    REQUIRE_ARGUMENT(name);
    if (contents.size)
        REQUIRE_ARGUMENT(contents.data);
    API_CALL(op);
    SCOPED(buf) text = {0};
    buf_put(&text, contents.data, contents.size);
    return patterns_add_lines(&handle->list, &text, name, ignore_case);
}
