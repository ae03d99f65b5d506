/* The connections of one catalog, and who may have one. Writers that wait never use them all up. */
#pragma once

#include "catalog/driver.h"

typedef struct connection_pool connection_pool;

connection_pool *pool_new(const db_driver *driver);
void pool_free(connection_pool *pool);

/* Waits until the driver's limits allow it. The connection may not be connected yet. A writer that queues
 * behind others who wait for the write turn says so. */
db_connection *pool_take(connection_pool *pool, bool for_writing);
void pool_give(db_connection *c);
/* Stops counting a taken connection as active, until it is given back. */
void pool_let_readers_pass(db_connection *c);
/* A driver calls the first when a connection begins to wait for the write turn, and the second several times
 * a second until it has it. That tells the user who has the turn, and fails once they have shown no sign of
 * life for too long. */
void pool_begin_wait(db_connection *c);
STATUS pool_wait_for_turn(db_connection *c);
/* From now until the connection is given back, the others in the pool wait for it without a word. */
void pool_note_turn(db_connection *c);
/* Closes the connection, which stays in the pool and can be connected again. */
void pool_disconnect(db_connection *c);
