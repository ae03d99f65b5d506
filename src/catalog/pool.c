#include "catalog/pool.h"

#include "base/threads.h"

typedef struct {
    db_connection connection; /* first, so that a connection's address is its slot's */
    bool taken, active, for_writing;
} pool_slot;

struct connection_pool {
    const db_driver *driver;
    pthread_mutex_t lock; /* of the slots' flags and of the counts */
    pthread_cond_t reader_may_go, writer_may_go;
    pool_slot *slots;
    size_t taken, active, writers;
};

connection_pool *pool_new(const db_driver *driver) {
    connection_pool *pool = xcalloc(1, sizeof *pool);
    pool->driver = driver;
    pool->slots = xcalloc(driver->limits.connections, sizeof *pool->slots);
    for (size_t i = 0; i < driver->limits.connections; i++)
        pool->slots[i].connection.pool = pool;
    return pool;
}

void pool_free(connection_pool *pool) {
    for (size_t i = 0; i < pool->driver->limits.connections; i++)
        pool_disconnect(&pool->slots[i].connection);
    free(pool->slots);
    free(pool);
}

static bool may_take(const connection_pool *pool, bool for_writing) {
    const connection_limits *limits = &pool->driver->limits;
    if (for_writing && pool->writers >= limits->writers)
        return false;
    return pool->taken < limits->connections && pool->active < limits->active;
}

db_connection *pool_take(connection_pool *pool, bool for_writing) {
    pthread_cond_t *may_go = for_writing ? &pool->writer_may_go : &pool->reader_may_go;
    LOCK(&pool->lock);
    while (!may_take(pool, for_writing))
        pthread_cond_wait(may_go, &pool->lock);

    /* Taking the first that is free keeps its caches warm, and leaves the last ones unopened. */
    pool_slot *slot = pool->slots;
    while (slot->taken)
        slot++;
    slot->taken = true;
    slot->active = true;
    slot->for_writing = for_writing;
    pool->taken++;
    pool->active++;
    if (for_writing)
        pool->writers++;
    return &slot->connection;
}

/* The caller holds the lock. */
static void deactivate(connection_pool *pool, pool_slot *slot) {
    if (slot->active)
        pool->active--;
    slot->active = false;
    pthread_cond_signal(&pool->reader_may_go);
    pthread_cond_signal(&pool->writer_may_go);
}

void pool_give(db_connection *c) {
    connection_pool *pool = c->pool;
    pool_slot *slot = (pool_slot *)c;
    LOCK(&pool->lock);
    slot->taken = false;
    pool->taken--;
    if (slot->for_writing)
        pool->writers--;
    deactivate(pool, slot);
}

void pool_let_readers_pass(db_connection *c) {
    LOCK(&c->pool->lock);
    deactivate(c->pool, (pool_slot *)c);
}

void pool_disconnect(db_connection *c) {
    if (c->link)
        c->pool->driver->disconnect(c);
    free(c->statements.at);
    *c = (db_connection){.pool = c->pool};
}
