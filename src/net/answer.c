#include "net/answer.h"

#include "base/operation.h"

static STATUS receive_frame(answer_input *input, void *context, frame *header, buf *fields) {
    uint8_t bytes[FRAME_HEADER];
    TRY(input(context, bytes, sizeof bytes));
    status result = frame_decode(bytes, header);
    /* A malformed reply is not the user's mistake. */
    if (result == ERR_USAGE)
        return ERR_FAILED;
    TRY(result);
    bool is_answer = header->type == FRAME_REPLY || header->type == FRAME_PROGRESS;
    if (!is_answer || header->bulk)
        return failure(ERR_FAILED, "the reply is malformed");
    return input(context, buf_extend(fields, header->fields), header->fields);
}

static STATUS show_progress(frame_progress progress) {
    if (progress.missed_store.n) {
        AUTO_FREE char *text = xstrndup(progress.missed_store.p, progress.missed_store.n);
        report_missed_store(text);
    }
    if (progress.reason_to_wait.n == 0) {
        progress_set(progress.done, progress.total);
        return check_cancelled();
    }
    AUTO_FREE char *reason = xstrndup(progress.reason_to_wait.p, progress.reason_to_wait.n);
    AUTO_FREE char *text = xprintf("on the server: %s", reason);
    return report_wait(text);
}

status answer_receive(answer_input *input, void *context, frame *header, buf *fields) {
    size_t start = fields->n;
    for (;;) {
        TRY(receive_frame(input, context, header, fields));
        if (header->type == FRAME_REPLY)
            return OK;
        frame_progress progress = frame_progress_decode((span){.p = fields->p + start, .n = header->fields});
        fields->n = start;
        TRY(show_progress(progress));
    }
}

status answer_status(const frame *header, span fields, const char *address) {
    if (header->result == OK)
        return OK;
    AUTO_FREE char *text = xstrndup(fields.p, LESSER(fields.n, (size_t)STATUS_MESSAGE_MAX));
    if (header->result == ERR_NEWER)
        return failure(ERR_NEWER, "%s answers: %.700s", address, text);
    /* A server does not get to choose the exit code for an interrupt or a wrong passphrase. */
    bool local_only = header->result == ERR_INTERRUPTED || header->result == ERR_PASSPHRASE;
    return failure(local_only ? ERR_UNAVAILABLE : header->result, "%.900s", text);
}
