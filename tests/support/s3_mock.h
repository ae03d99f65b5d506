/* An HTTP server on the loopback that gives the answers it is told to, in order, and then repeats the last.
 */
#pragma once

#include "base/bytes.h"

typedef struct mock mock;

mock *mock_start(void);
/* Close its clients first. */
void mock_stop(mock *m);
unsigned mock_port(const mock *m);

/* Each line of `headers` ends in CRLF. */
void mock_answer(mock *m, int http, const char *headers, const char *body);
/* An error document with that code. */
void mock_refuse(mock *m, int http, const char *code);
/* From now on, a request that holds `part` gets that error, and takes none of the other answers. */
void mock_refuse_all_with(mock *m, const char *part, int http, const char *code);
/* Sends just these bytes, and closes the connection. */
void mock_hang_up(mock *m, const char *bytes);
/* Answers nothing until it has had that many requests. */
void mock_gather(mock *m, size_t requests);
/* Returns once it has had that many. */
void mock_await(mock *m, size_t requests);

size_t mock_connections(mock *m);
size_t mock_requests(mock *m);
/* Its request line, headers and body. */
const char *mock_request(mock *m, size_t index);
