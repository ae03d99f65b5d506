/* Servers that keep what is deleted, and a date that a test can move. */
#pragma once

#include "client/session.h"
#include "server/repository.h"
#include "server/server.h"

#define DAYS(count) ((int64_t)(count)*24 * 3600)

/* Puts the date that far ahead of the true one, for this process and for all that it starts after the first
 * call. The offset lies in the file "clock" of the working directory. tests/moved_clock.c is the other half.
 */
void move_clock(int64_t seconds);

/* A server in this process, through which a session's requests go until it is freed. It starts zeroed. */
typedef struct {
    server *server;
    session *s;
    service *direct;
} keeping_server;
void keeping_server_free(keeping_server *k);
/* The repository's catalog is open. */
STATUS keeping_server_insert(keeping_server *k, repository *repo, session *s, int64_t period);
