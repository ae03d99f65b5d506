#include "store/sftp/pool.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"

/* By default, sshd starts to turn connections away once ten are logging in. Two stores stay below that. */
enum { MAX_CONNECTIONS = 8, MAX_LOGINS_AT_ONCE = 4 };
/* How long a pool stays as it is, after the server has refused it another connection. */
#define GROWTH_PAUSE_SECONDS 60.0
#define REFUSAL_SECONDS 2.0
#define WAIT_SLICE_SECONDS 0.1

typedef VEC(sftp_connection *) connections;

struct sftp_pool {
    const destination *server;
    /* The first login loads these, and no other runs beside it. */
    host_settings settings;
    bool has_settings;

    pthread_mutex_t lock; /* of the rest */
    pthread_cond_t changed;
    connections idle;
    size_t open, logging_in; /* `open` counts the idle ones too */
    double may_grow_at;
    size_t failed_logins; /* that left the pool empty */
    status_saved last_failure;
    double refused_until; /* up to then, that failure is the answer to threads that came too late to wait for
                             it */
};

sftp_pool *sftp_pool_new(const destination *server) {
    sftp_pool *pool = xcalloc(1, sizeof *pool);
    pool->server = server;
    return pool;
}

static void close_idle(sftp_pool *pool) {
    vec_each (c, &pool->idle)
        sftp_disconnect(*c);
    pool->open -= pool->idle.n;
    pool->idle.n = 0;
}

void sftp_pool_free(sftp_pool *pool) {
    close_idle(pool);
    free(pool->idle.at);
    host_settings_free(&pool->settings);
    free(pool);
}

void sftp_lease_free(sftp_lease *lease) {
    if (!lease->connection)
        return;
    sftp_pool *pool = lease->pool;
    bool is_usable = sftp_end_call(lease->connection);
    LOCK(&pool->lock);
    vec_add(&pool->idle, TAKE(lease->connection));
    /* What broke this one has probably broken the others, and finding that out can take a timeout for each.
     */
    if (!is_usable)
        close_idle(pool);
    pthread_cond_broadcast(&pool->changed);
}

/* One login goes ahead alone, so that a wrong key fails once, and not once for each thread. */
static bool may_log_in(const sftp_pool *pool) {
    if (!pool->open)
        return !pool->logging_in;
    return pool->open + pool->logging_in < MAX_CONNECTIONS && pool->logging_in < MAX_LOGINS_AT_ONCE &&
           clock_seconds() >= pool->may_grow_at;
}

/* Takes an idle connection, or leaves `out` NULL when it is this thread's turn to log in. */
static STATUS wait_for_turn(sftp_pool *pool, sftp_connection **out) {
    LOCK(&pool->lock);
    size_t failed_before = pool->failed_logins;
    while (!pool->idle.n) {
        if (pool->failed_logins != failed_before || clock_seconds() < pool->refused_until)
            return status_restore(&pool->last_failure);
        if (may_log_in(pool)) {
            pool->logging_in++;
            return OK;
        }
        TRY(check_cancelled());
        struct timespec until = deadline_after(WAIT_SLICE_SECONDS);
        pthread_cond_timedwait(&pool->changed, &pool->lock, &until);
    }
    *out = pool->idle.at[--pool->idle.n];
    return OK;
}

static STATUS log_in(sftp_pool *pool, sftp_connection **out) {
    if (!pool->has_settings) {
        host_settings_free(&pool->settings);
        TRY(host_settings_load(pool->server, &pool->settings));
        pool->has_settings = true;
    }
    return sftp_connect(&pool->settings, out);
}

/* A failure is none for the caller while there are other connections to wait for. */
static STATUS note_login(sftp_pool *pool, status result) {
    LOCK(&pool->lock);
    pool->logging_in--;
    pthread_cond_broadcast(&pool->changed);
    if (result == OK)
        pool->open++;
    if (result == OK || result == ERR_INTERRUPTED)
        return result;
    if (pool->open) {
        pool->may_grow_at = clock_seconds() + GROWTH_PAUSE_SECONDS;
        return OK;
    }
    /* A missing file of ssh's, for example, must not pass for a missing blob. */
    status_save(&pool->last_failure, result == ERR_UNAVAILABLE ? result : ERR_FAILED);
    pool->failed_logins++;
    if (result != ERR_UNAVAILABLE)
        pool->refused_until = clock_seconds() + REFUSAL_SECONDS;
    return pool->last_failure.code;
}

status sftp_pool_lease(sftp_pool *pool, sftp_lease *out) {
    *out = (sftp_lease){.pool = pool};
    while (!out->connection) {
        TRY(wait_for_turn(pool, &out->connection));
        if (!out->connection)
            TRY(note_login(pool, log_in(pool, &out->connection)));
    }
    return OK;
}
