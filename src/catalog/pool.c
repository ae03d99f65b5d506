#include "catalog/pool.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"

enum {
    QUIET_SECONDS = 2,  /* before the first look at who has the write turn */
    LOOK_SECONDS = 1,   /* between two looks */
    FORGET_SECONDS = 5, /* after which a look says nothing about the present */
    LEAST_PATIENCE_SECONDS = 3,
};

/* All writers share it, so that those in the queue do not each wait afresh for a holder that is stopped. */
typedef struct {
    turn_holder holder;
    double looked_at; /* 0 if nobody has */
    double changed_at;
} turn_watch;

typedef struct {
    db_connection connection; /* first, so that a connection's address is its slot's */
    bool taken, active, for_writing, has_turn;
} pool_slot;

struct connection_pool {
    const db_driver *driver;
    pthread_mutex_t lock; /* of the slots' flags, the counts and the watch */
    pthread_cond_t reader_may_go, writer_may_go;
    pool_slot *slots;
    size_t taken, active, writers;
    turn_watch watch;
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

static bool is_recent(const turn_watch *watch, double seconds) {
    return watch->looked_at > 0 && clock_seconds() - watch->looked_at < seconds;
}

static STATUS report_holder(const turn_holder *holder) {
    AUTO_FREE char *reason = xprintf("waiting for %s, which has the catalog's write turn", holder->name);
    return report_wait(reason);
}

/* The caller holds the lock. A report that fails will fail again when this writer has a connection. */
static void wait_behind_writers(connection_pool *pool) {
    struct timespec deadline = deadline_after(QUIET_SECONDS);
    bool was_woken = pthread_cond_timedwait(&pool->writer_may_go, &pool->lock, &deadline) == 0;
    if (was_woken || !is_recent(&pool->watch, FORGET_SECONDS))
        return;
    turn_holder holder = pool->watch.holder;
    pthread_mutex_unlock(&pool->lock);
    BEST_EFFORT(report_holder(&holder));
    pthread_mutex_lock(&pool->lock);
}

db_connection *pool_take(connection_pool *pool, bool for_writing) {
    LOCK(&pool->lock);
    while (!may_take(pool, for_writing)) {
        if (for_writing)
            wait_behind_writers(pool);
        else
            pthread_cond_wait(&pool->reader_may_go, &pool->lock);
    }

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
    slot->has_turn = false;
    pool->taken--;
    if (slot->for_writing)
        pool->writers--;
    deactivate(pool, slot);
}

void pool_let_readers_pass(db_connection *c) {
    LOCK(&c->pool->lock);
    deactivate(c->pool, (pool_slot *)c);
}

void pool_begin_wait(db_connection *c) {
    c->next_look_at = clock_seconds() + QUIET_SECONDS;
    LOCK(&c->pool->lock);
    ((pool_slot *)c)->has_turn = false;
}

void pool_note_turn(db_connection *c) {
    LOCK(&c->pool->lock);
    ((pool_slot *)c)->has_turn = true;
    c->pool->watch.looked_at = 0;
}

static bool has_turn_itself(connection_pool *pool) {
    LOCK(&pool->lock);
    for (size_t i = 0; i < pool->driver->limits.connections; i++)
        if (pool->slots[i].has_turn)
            return true;
    return false;
}

static turn_watch copy_watch(connection_pool *pool) {
    LOCK(&pool->lock);
    return pool->watch;
}

static turn_watch look_at_holder(db_connection *c, const turn_watch *before) {
    bool has_watched = is_recent(before, FORGET_SECONDS);
    turn_holder holder = {.name = "another process"};
    c->pool->driver->find_holder(c, &holder);
    LOCK(&c->pool->lock);
    turn_watch *watch = &c->pool->watch;
    bool is_unchanged =
        holder.sign_of_life == watch->holder.sign_of_life && strcmp(holder.name, watch->holder.name) == 0;
    watch->holder = holder;
    watch->looked_at = clock_seconds();
    if (!is_unchanged || !has_watched)
        watch->changed_at = watch->looked_at;
    return *watch;
}

status pool_wait_for_turn(db_connection *c) {
    TRY(check_cancelled());
    if (clock_seconds() < c->next_look_at)
        return OK;
    c->next_look_at = clock_seconds() + LOOK_SECONDS;
    if (has_turn_itself(c->pool))
        return OK;
    turn_watch watch = copy_watch(c->pool);
    if (!is_recent(&watch, LOOK_SECONDS / 2.0))
        watch = look_at_holder(c, &watch);
    /* It is not ERR_UNAVAILABLE, because a caller that tried again would wait as long once more. */
    double silence = watch.looked_at - watch.changed_at;
    if (silence >= GREATER(retry_patience(), LEAST_PATIENCE_SECONDS))
        return failure(
            ERR_FAILED,
            "cannot use the catalog: %s has the write turn, and has shown no sign of life for %.0f s. "
            "Let it go on, or end it",
            watch.holder.name, silence);
    return report_holder(&watch.holder);
}

void pool_disconnect(db_connection *c) {
    if (c->link)
        c->pool->driver->disconnect(c);
    free(c->statements.at);
    *c = (db_connection){.pool = c->pool};
}
