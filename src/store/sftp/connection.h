/* One SFTP session, with any number of requests in flight. One thread at a time may use it.
 *
 * Requests are queued, and leave together when a reply is awaited. So a round trip carries all that does not
 * depend on an answer. The server carries out the requests about one file in their order. */
#pragma once

#include "store/sftp/packet.h"
#include "store/ssh/settings.h"

typedef struct sftp_connection sftp_connection;
/* Stands for a request and its reply until sftp_end_call. */
typedef size_t sftp_ticket;
typedef VEC(sftp_ticket) sftp_tickets;

/* The settings must outlive the connection. */
STATUS sftp_connect(const host_settings *settings, sftp_connection **out);
void sftp_disconnect(sftp_connection *c);
bool sftp_offers(const sftp_connection *c, sftp_extension extension);

/* Queues a request. Its reply must be of the `expected` type, or a failure. */
sftp_ticket sftp_queue(sftp_connection *c, sftp_packet_type type, span fields, sftp_packet_type expected);
/* The handle that an awaited request has opened. */
span sftp_handle_of(const sftp_connection *c, sftp_ticket opened);
sftp_ticket sftp_queue_close(sftp_connection *c, sftp_ticket opened);
STATUS sftp_flush(sftp_connection *c);

/* It fails only if the connection does, and then that is of no more use. */
STATUS sftp_await(sftp_connection *c, sftp_ticket ticket, sftp_reply *out);
/* Frees an awaited reply before the end of the call. */
void sftp_discard(sftp_connection *c, sftp_ticket ticket);
/* OK, ERR_NOT_FOUND or ERR_FAILED, with the message "the server cannot ACTION (its reason)". */
STATUS sftp_status_of(const sftp_reply *reply, const char *action);
/* sftp_await and sftp_status_of in one. */
STATUS sftp_await_success(sftp_connection *c, sftp_ticket ticket, const char *action);

/* Closes the handles that are still open, without waiting, and gives up the replies that have not come.
 * Returns whether the connection can serve another call. It keeps status_message(). */
bool sftp_end_call(sftp_connection *c);
