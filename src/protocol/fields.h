/* The field types that several messages share, and the rules by which a message is malformed. */
#pragma once

#include "chunk/settings.h"
#include "protocol/service.h"

/* Borrowed ids. */
typedef struct {
    const digest *at;
    size_t n;
} id_list;
#define ID_LIST(vector) ((id_list){.at = (vector).at, .n = (vector).n})
void id_list_write(buf *out, id_list ids);
id_list id_list_read(reader *in, size_t max_count);

/* Byte strings that fill the rest of a message. They stay encoded, so that a message of a million empty ones
 * costs no memory. A sender encodes the message with an empty list, and then appends them one by one. */
typedef struct {
    span encoded;
    size_t count;
} blob_list;
void blob_list_append(buf *encoded_message, span blob);
blob_list blob_list_read(reader *in, size_t max_blob_bytes);
/* Takes the first one off the list. False if there is none. */
bool blob_list_next(blob_list *list, span *blob);

/* A sealed object, and the id that its sender claims for it. */
typedef struct {
    digest id;
    span bytes;
} listed_object;

/* Objects that fill the rest of a request. They are sent and taken in the same way as a blob_list. */
typedef struct {
    span encoded;
    size_t count;
} object_list;
void object_list_append(buf *encoded_message, const digest *id, span bytes);
object_list object_list_read(reader *in);
bool object_list_next(object_list *list, listed_object *item);

/* The pieces at the end of a reply: a length for each, then the bytes of all. The server reads them from the
 * store straight to `bytes`, back to back, and then calls piece_writer_add for each in order. The reply must
 * not grow meanwhile. */
typedef struct {
    uint8_t *lengths, *bytes;
} piece_writer;
piece_writer piece_writer_begin(buf *out, size_t count, size_t total_bytes);
/* An unreadable piece is filled with zeros, because the buffer may hold another request's bytes. */
void piece_writer_add(piece_writer *writer, uint32_t size, bool unreadable);
/* Replaces the contents of `out`. A piece that the server could not give comes out empty. */
void piece_list_read(reader *in, size_t count, spans *out);

#define PACKAGE_MAX_BYTES (CHUNK_MAX + CHUNK_MAX / 4)

/* Packages that lie back to back in a request's bulk. The fields have only their lengths. */
void package_list_write(buf *out, const spans *packages);
void package_list_read(reader *in, span all, spans *packages);

/* ERR_USAGE unless all the fields were read, and only a request that takes bulk has any. */
STATUS request_finish(const reader *in, const message *request);
/* ERR_DAMAGED unless all of the reply was read. */
STATUS reply_finish(const reader *in);

/* For the operations that take no fields: GET_KEYRING, GET_DERIVATION and TOTALS. */
STATUS empty_request_decode(const message *request);
/* A request about one vault starts with its id, which the server needs to authorise the request before it
 * decodes the rest. ERR_USAGE if the request is too short. */
STATUS request_peek_vault(const message *request, digest *vault_id);
