#include "support/requests.h"

static const run_token token = {{1}};

void fields_for_vault(buf *fields, const record *head) {
    buf_set(fields, SPAN_OF(head->vault));
}

void fields_put_package(buf *fields, const record *head, span package, const digest *claimed) {
    fields_for_vault(fields, head);
    buf_value(fields, token);
    buf_var(fields, 1);
    buf_var(fields, package.n);
    buf_digests(fields, claimed, claimed != NULL);
}

void fields_put_object(buf *fields, const record *head, const digest *claimed, span bytes) {
    fields_for_vault(fields, head);
    buf_value(fields, token);
    buf_value(fields, *claimed);
    buf_blob(fields, bytes);
}

void fields_reseal(buf *fields, const record *head, const digest *id, span bytes) {
    FIELDS_NUMBERS(fields, head, head->epoch);
    buf_value(fields, *id);
    buf_blob(fields, bytes);
}

void fields_have(buf *fields, const record *head, bool objects, const digest *id) {
    FIELDS_NUMBERS(fields, head, objects);
    buf_digests(fields, id, 1);
}

void fields_one_id(buf *fields, const record *head, const digest *id) {
    fields_for_vault(fields, head);
    buf_digests(fields, id, 1);
}

void fields_get_object(buf *fields, const record *head, const digest *id) {
    FIELDS_NUMBERS(fields, head, PREFETCH_ALL, BATCH_BYTES);
    buf_digests(fields, id, 1);
}

void fields_numbers(buf *fields, const record *head, const uint64_t *numbers, size_t count) {
    fields->n = 0;
    if (head)
        fields_for_vault(fields, head);
    for (size_t i = 0; i < count; i++)
        buf_var(fields, numbers[i]);
}

digest fields_commit(buf *fields, const record *head, uint32_t signer, const sign_pair *key,
                     const digest *summary_id) {
    snapshot s = {.repository = head->repository,
                  .vault = head->vault,
                  .record = head->hash,
                  .epoch = head->epoch,
                  .roster_number = head->roster_number,
                  .signer = signer,
                  .summary = *summary_id};
    SCOPED(buf) bytes = {0};
    snapshot_sign(&s, key);
    snapshot_write(&s, &bytes);
    fields_for_vault(fields, head);
    buf_value(fields, token);
    buf_var(fields, 0);
    buf_blob(fields, buf_span(&bytes));
    return s.id;
}

static digest seal_without_key(const object *o, uint32_t epoch, buf *out) {
    SCOPED(codec) c = {0};
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    digest id = object_encode(o, &c, &head, &body);
    out->n = 0;
    object_seal(&(object_key){.epoch = epoch}, buf_span(&head), buf_span(&body), out);
    return id;
}

digest forge_object(buf *out, object_kind kind, const digest *target, uint32_t epoch, uint8_t salt) {
    SCOPED(object) o = {.kind = kind, .salt = {{salt}}};
    if (target)
        vec_add(kind == OBJECT_RECIPE ? &o.packages : &o.objects, *target);
    return seal_without_key(&o, epoch, out);
}

digest forge_substitution(buf *out, const digest *replaced, const digest *substitute, uint32_t epoch) {
    SCOPED(object) o = {.kind = OBJECT_SUBSTITUTION, .version = FORMAT_2};
    vec_add(&o.packages, *replaced);
    vec_add(&o.packages, *substitute);
    return seal_without_key(&o, epoch, out);
}
