/* The connections of one catalog, and who may have one. Writers that wait never use them all up. */
#pragma once

#include "catalog/driver.h"

typedef struct connection_pool connection_pool;

connection_pool *pool_new(const db_driver *driver);
void pool_free(connection_pool *pool);

/* Waits until the driver's limits allow it. The connection may not be connected yet. */
db_connection *pool_take(connection_pool *pool, bool for_writing);
void pool_give(db_connection *c);
/* Stops counting a taken connection as active, until it is given back. */
void pool_let_readers_pass(db_connection *c);
/* Closes the connection, which stays in the pool and can be connected again. */
void pool_disconnect(db_connection *c);
