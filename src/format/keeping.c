#include "format/keeping.h"

#include "base/text.h"
#include "crypto/sha256.h"

#define SIGNATURE_LABEL "reed vault deletion"

span deletion_signature(const deletion_mark *mark) {
    static const signature none;
    bool is_signed = !span_equal(SPAN_OF(mark->signature), SPAN_OF(none));
    return is_signed ? SPAN_OF(mark->signature) : span_text("");
}

void deletion_annex_write(const deletion_mark *mark, buf *out) {
    if (!mark->is_erased) {
        buf_add(out, deletion_signature(mark));
        return;
    }
    const erasure_note *note = &mark->erasure;
    buf_value(out, note->stand_in);
    buf_var(out, note->was_deleted);
    buf_var(out, note->member);
    buf_var(out, (uint64_t)note->time);
    buf_var(out, (uint64_t)note->until);
}

bool deletion_annex_read(span annex, deletion_mark *mark) {
    if (annex.n == 0)
        return true;
    reader in = reader_of(annex);
    if (annex.n == sizeof mark->signature) {
        rd_value(&in, mark->signature);
        return true;
    }
    erasure_note *note = &mark->erasure;
    rd_value(&in, note->stand_in);
    note->was_deleted = rd_bool(&in);
    note->member = rd_var32(&in);
    note->time = (int64_t)rd_var(&in, INT64_MAX);
    note->until = (int64_t)rd_var(&in, INT64_MAX);
    mark->is_erased = true;
    return !in.bad && in.n == 0 && mark->is_deleted && is_keeping_time(note->time) &&
           is_keeping_time(note->until);
}

signature vault_deletion_sign(const sign_pair *key, const digest *vault_id) {
    return sign(key, SIGNATURE_LABEL, SPAN_OF(*vault_id));
}

digest vault_deletion_hash(const deletion_mark *mark) {
    return sha256(SPAN_OF(mark->signature));
}

bool vault_deletion_is_proven(const deletion_mark *mark, const record *head, const team_roster *roster) {
    const member *signer = roster_slot(roster, mark->member);
    if (!mark->is_deleted || !signer ||
        !verify(&signer->sign_key, SIGNATURE_LABEL, SPAN_OF(head->vault), &mark->signature))
        return false;
    digest hash = vault_deletion_hash(mark);
    return may_govern(head, signer) || roster_endorses(roster, &hash);
}

static bool has_control_character(span text) {
    for (size_t i = 0; i < text.n; i++)
        if (text.p[i] < ' ' || text.p[i] == 0x7f)
            return true;
    return false;
}

status hold_reason_check(span reason) {
    if (reason.n > HOLD_MAX_REASON)
        return failure(ERR_USAGE, "the reason for a hold has at most %d bytes, and this one has %zu",
                       HOLD_MAX_REASON, reason.n);
    if (!utf8_valid(reason) || has_control_character(reason))
        return failure(ERR_USAGE,
                       "the reason for a hold must be one line of UTF-8, without control characters");
    return OK;
}
