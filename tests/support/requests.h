/* The fields of requests, made by hand, so that a test can send what no client would. */
#pragma once

#include "format/snapshot.h"
#include "protocol/service.h"

/* Each replaces the contents of `fields`. */
void fields_for_vault(buf *fields, const record *head);
/* One package, which travels as the bulk. `claimed` may be NULL. */
void fields_put_package(buf *fields, const record *head, span package, const digest *claimed);
void fields_put_object(buf *fields, const record *head, const digest *claimed, span bytes);
void fields_reseal(buf *fields, const record *head, const digest *id, span bytes);
void fields_have(buf *fields, const record *head, bool objects, const digest *id);
/* For OP_GET_PACKAGES and OP_FORGET. */
void fields_one_id(buf *fields, const record *head, const digest *id);
void fields_get_object(buf *fields, const record *head, const digest *id);
/* The vault's id, and then those numbers. With a NULL `head`, the numbers alone. */
void fields_numbers(buf *fields, const record *head, const uint64_t *numbers, size_t count);
#define FIELDS_NUMBERS(fields, head, ...)                                                                    \
    fields_numbers(fields, head, (const uint64_t[]){__VA_ARGS__}, COUNT(((const uint64_t[]){__VA_ARGS__})))
/* Returns the snapshot's id. */
digest fields_commit(buf *fields, const record *head, uint32_t signer, const sign_pair *key,
                     const digest *summary_id);

/* An object that the server takes and no key opens. It refers to `target`, if that is not NULL. Equal
 * arguments but for `epoch` give the same id, which is returned. */
digest forge_object(buf *out, object_kind kind, const digest *target, uint32_t epoch, uint8_t salt);
/* The same for a substitution that leads from one package to another. */
digest forge_substitution(buf *out, const digest *replaced, const digest *substitute, uint32_t epoch);
