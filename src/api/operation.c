#include "base/operation.h"
#include "api/call.h"

reed_status reed_operation_new(const reed_operation_options *options, reed_operation **out) {
    reed_operation_options copy;
    REQUIRE_OUTPUT(out);
    TRY(READ_OPTIONS(options, &copy));
    *out = xcalloc(1, sizeof **out);
    (*out)->options = copy;
    return OK;
}

void reed_operation_free(reed_operation *op) {
    free(op);
}

void reed_operation_cancel(reed_operation *op) {
    if (op)
        op->cancelled = true;
}

bool reed_operation_is_cancelled(const reed_operation *op) {
    return op && op->cancelled;
}

bool reed_operation_missed_a_store(const reed_operation *op) {
    return op && op->missed_a_store;
}
