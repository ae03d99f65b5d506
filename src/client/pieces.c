#include "client/pieces.h"

#include "base/operation.h"

status pieces_read(reader *in, size_t count, spans *out) {
    reader sizes = reader_of(rd_take(in, 4 * count));
    out->n = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t size = rd_u32(&sizes);
        span bytes = rd_take(in, size & ~PIECE_UNREADABLE);
        vec_add(out, size & PIECE_UNREADABLE ? (span){0} : bytes);
    }
    return rd_finish(in, "the server's reply");
}

void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up) {
    if (count == 0 || *gave_up)
        return;
    status_saved before;
    status_save(&before, OK);
    SCOPED(buf) fields = vault_request(v);
    buf_var(&fields, objects);
    buf_digests(&fields, ids, count);
    if (service_ask(v->s->storage, OP_REPORT_BAD, &fields, NULL) != OK && !atomic_exchange(gave_up, true))
        warning("later backups may use the damaged data again, because it cannot be marked: %s",
                status_message());
    (void)status_restore(&before);
}
