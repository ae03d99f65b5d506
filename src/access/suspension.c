#include "access/suspension.h"

#include "base/clock.h"
#include "base/stored_versions.h"
#include "crypto/sha256.h"

#define ADMIN_LABEL "reed suspension"
#define ROOT_LABEL "reed suspension root"

void suspension_free(suspension *s) {
    strings_free(&s->attributes);
    buf_free(&s->bytes);
    *s = (suspension){0};
}

status suspension_decode(span bytes, suspension *out) {
    suspension_free(out);
    reader in = reader_of(bytes);
    uint8_t version;
    TRY(rd_versioned_header(&in, "RSUS", known_versions(STORED_SUSPENSION), "a suspension", &version));
    rd_value(&in, out->repository);
    out->slot = rd_var32(&in);
    out->roster_number = (uint32_t)rd_var(&in, INT32_MAX);
    out->sequence = (uint32_t)rd_var(&in, INT32_MAX);
    out->signer = rd_var32(&in);
    out->time = rd_svar(&in);
    out->purpose = (suspension_purpose)rd_var(&in, SUSPENDED_TO_ROTATE);
    rd_strings(&in, &out->attributes, MAX_ATTRIBUTES_EACH, ATTRIBUTE_SIZE - 1);
    rd_value(&in, out->admin_signature);
    rd_value(&in, out->root_signature);
    bool has_attributes = out->attributes.n > 0;
    rd_require(&in, has_attributes == (out->purpose == SUSPENDED_TO_TAKE_ATTRIBUTES));
    vec_each (attribute, &out->attributes)
        rd_require(&in, check_attribute(*attribute) == OK);
    TRY(rd_finish(&in, "a suspension"));
    buf_add(&out->bytes, bytes);
    out->hash = sha256(bytes);
    return OK;
}

void suspension_sign(suspension *s, const sign_pair *admin, const sign_pair *root) {
    s->time = clock_unix();
    buf *out = &s->bytes;
    out->n = 0;
    buf_header(out, "RSUS", version_to_write(STORED_SUSPENSION, 0));
    buf_value(out, s->repository);
    buf_var(out, s->slot);
    buf_var(out, s->roster_number);
    buf_var(out, s->sequence);
    buf_var(out, s->signer);
    buf_svar(out, s->time);
    buf_var(out, s->purpose);
    buf_strings(out, &s->attributes);
    s->admin_signature = sign(admin, ADMIN_LABEL, buf_span(out));
    s->root_signature = sign(root, ROOT_LABEL, buf_span(out));
    buf_value(out, s->admin_signature);
    buf_value(out, s->root_signature);
    s->hash = sha256(buf_span(out));
}

bool suspension_verifies(const suspension *s, const team_roster *roster) {
    const member *subject = roster_slot(roster, s->slot);
    const member *signer = roster_slot(roster, s->signer);
    if (!subject || !signer || member_is_service(subject) || s->roster_number > roster->number ||
        !digest_equal(&s->repository, &roster->repository))
        return false;
    span statement = {.p = s->bytes.p, .n = s->bytes.n - 2 * sizeof(signature)};
    if (!verify(&signer->sign_key, ADMIN_LABEL, statement, &s->admin_signature))
        return false;
    return roster_endorses(roster, &s->hash) ||
           verify(&roster->root, ROOT_LABEL, statement, &s->root_signature);
}

int64_t suspension_ordinal(const suspension *s) {
    return (int64_t)s->roster_number << 32 | s->sequence;
}

bool suspension_holds(const suspension *s, const team_roster *roster) {
    const member *subject = roster_slot(roster, s->slot);
    if (s->purpose == SUSPENSION_LIFTED || !subject || subject->removed)
        return false;
    if (s->purpose != SUSPENDED_TO_TAKE_ATTRIBUTES)
        return true;
    vec_each (attribute, &s->attributes)
        if (member_has(subject, *attribute))
            return true;
    return false;
}
