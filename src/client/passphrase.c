#include "client/passphrase.h"

status new_passphrase_get(reed_new_passphrase given, const char *member_name, buf *out) {
    out->secret = true;
    out->n = 0;
    if (given.text) {
        buf_set(out, span_text(given.text));
        return OK;
    }
    if (!given.ask)
        return OK;
    reed_bytes answer = {0};
    TRY(CALL_BACK(given.ask(given.context, member_name, &answer)));
    if (answer.size && !answer.data)
        return failure(ERR_USAGE, "the callback gave a passphrase that has a size, but no bytes");
    buf_set(out, (span){.p = answer.data, .n = answer.size});
    return OK;
}
