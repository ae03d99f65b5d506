#include "journal/entry.h"

#include "journal/envelope.h"

void journal_entry_free(journal_entry *e) {
    buf_free(&e->bytes);
    *e = (journal_entry){0};
}

void journal_entry_encode(journal_entry *e) {
    buf *out = &e->bytes;
    envelope_begin(out, STORED_ENTRY);
    buf_value(out, e->repository);
    buf_var(out, e->number);
    buf_value(out, e->previous);
    buf_var(out, e->line.generation);
    buf_var(out, e->line.start);
    buf_svar(out, e->time);
    buf_var(out, (uint64_t)e->serial);
    buf_add(out, e->changes);
    e->changes.p = out->p + out->n - e->changes.n;
    e->hash = envelope_seal(out);
}

status journal_entry_decode(journal_entry *e, const char *what) {
    reader in;
    TRY(envelope_open(buf_span(&e->bytes), STORED_ENTRY, what, &in, &e->hash));
    rd_value(&in, e->repository);
    e->number = rd_var32(&in);
    rd_value(&in, e->previous);
    e->line.generation = rd_var32(&in);
    e->line.start = rd_var32(&in);
    e->time = rd_svar(&in);
    e->serial = (int64_t)rd_var(&in, INT64_MAX / 2);
    e->changes = rd_take(&in, in.n);
    rd_require(&in, e->line.start >= 1 && e->line.start <= e->number && e->number < UINT32_MAX);
    return rd_finish(&in, what);
}
