/* The catalog in PostgreSQL. Statements are prepared once and sent in pipeline mode, in binary. */
#include "base/text.h"
#include "catalog/driver.h"

#include <endian.h>
#include <libpq-fe.h>
#include <poll.h>

enum { OID_BYTEA = 17, OID_INT8 = 20, MAX_VALUES = 8, MAX_QUEUED = 4096 };

DEFINE_OWNED(PGresult, PQclear)

typedef struct {
    PGconn *connection;
    VEC(rows *) awaited; /* where each queued statement's rows go */
} pipeline;

/* Lost connections, rollbacks, exhausted resources, shutdowns and a standby are worth another try. */
static STATUS engine_failure(const pipeline *p, const PGresult *result) {
    const char *state = result ? PQresultErrorField(result, PG_DIAG_SQLSTATE) : NULL;
    AUTO_FREE char *cause = xstrdup(state ? PQresultErrorMessage(result) : PQerrorMessage(p->connection));
    cause[strcspn(cause, "\n")] = 0;
    status code = ERR_FAILED;
    if (state && strcmp(state, "53100") == 0)
        code = ERR_FULL;
    else if (!state || starts_with(state, "08") || starts_with(state, "40") || starts_with(state, "53") ||
             starts_with(state, "57") || strcmp(state, "25P03") == 0 || strcmp(state, "25006") == 0)
        code = ERR_UNAVAILABLE;
    return failure(code, "cannot use the PostgreSQL catalog: %s", cause);
}

static void ignore_notice(void *unused, const char *text) {
    (void)unused;
    (void)text;
}

static STATUS run_script(pipeline *p, const char *text) {
    OWNED(PGresult) result = PQexec(p->connection, text);
    if (PQresultStatus(result) != PGRES_COMMAND_OK || !PQenterPipelineMode(p->connection))
        return engine_failure(p, result);
    return OK;
}

static status postgres_script(db *d, const char *text) {
    pipeline *p = d->link;
    return PQexitPipelineMode(p->connection) ? run_script(p, text) : engine_failure(p, NULL);
}

/* libpq would quote a malformed URL, password and all. An unescaped '@' or '/' in a password moves the rest
 * of it into the host or the database, which are quoted too. */
static bool is_well_formed(const char *url) {
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    bool well = options != NULL;
    for (const PQconninfoOption *o = options; well && o->keyword; o++)
        if (o->val && *o->val &&
            (strcmp(o->keyword, "host") == 0 || strcmp(o->keyword, "port") == 0 ||
             strcmp(o->keyword, "dbname") == 0))
            well = !strchr(o->val + 1, '@');
    PQconninfoFree(options);
    return well;
}

/* libpq gives no code for a failed connection, and a server that is full or starting refuses too. */
static bool is_refused_for_good(const char *message) {
    static const char *const causes[] = {"does not exist",    "password",      "pg_hba.conf",
                                         "permission denied", "not permitted", "certificate",
                                         "SSL was required",  "invalid"};
    for (size_t i = 0; i < COUNT(causes); i++)
        if (strstr(message, causes[i]))
            return true;
    return false;
}

static status postgres_connect(db *d, const char *url, catalog_mode mode) {
    (void)mode;
    if (!is_well_formed(url))
        return failure(ERR_USAGE,
                       "the catalog's URL is malformed: write postgresql://USER@HOST:PORT/DATABASE, "
                       "and percent-encode a password");
    const char *const keys[] = {"connect_timeout",           "keepalives_idle", "tcp_user_timeout",
                                "fallback_application_name", "dbname",          NULL};
    const char *const values[] = {"10", "30", "60000", "reed", url, NULL};
    pipeline *p = d->link = xcalloc(1, sizeof *p);
    p->connection = PQconnectdbParams(keys, values, 1);
    if (PQstatus(p->connection) != CONNECTION_OK) {
        status result = engine_failure(p, NULL);
        return is_refused_for_good(PQerrorMessage(p->connection)) ? ERR_FAILED : result;
    }
    PQsetNoticeProcessor(p->connection, ignore_notice, NULL);
    /* Every statement is written for an index, and must keep to it while the statistics lag behind a
     * growing table. A server that hangs or vanishes while it is its turn to write loses the turn. */
    return run_script(
        p, "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET jit = off;"
           "SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;"
           "SET synchronous_commit = on; SET default_transaction_isolation = 'read committed';"
           "SET idle_in_transaction_session_timeout = '10min'; SET tcp_user_timeout = '60s';"
           "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4");
}

static void collect_rows(const PGresult *result, rows *out) {
    int columns = PQnfields(result);
    for (int row = 0; row < PQntuples(result); row++) {
        for (int i = 0; i < columns; i++) {
            span value = {(const uint8_t *)PQgetvalue(result, row, i), (size_t)PQgetlength(result, row, i)};
            uint64_t number = 0;
            for (size_t at = 0; at < value.n && at < sizeof number; at++)
                number = number << 8 | value.p[at];
            if (PQftype(result, i) == OID_BYTEA)
                rows_add_bytes(out, value);
            else
                rows_add_number(out, (int64_t)number);
        }
        rows_end_row(out, (size_t)columns);
    }
}

static status postgres_wait(db *d, bool collect) {
    pipeline *p = d->link;
    size_t count = p ? p->awaited.n : 0;
    if (count == 0)
        return OK;
    p->awaited.n = 0;
    if (!PQpipelineSync(p->connection))
        return engine_failure(p, NULL);
    for (size_t i = 0; i < count; i++) {
        OWNED(PGresult) result = PQgetResult(p->connection);
        if (PQresultStatus(result) != PGRES_TUPLES_OK && PQresultStatus(result) != PGRES_COMMAND_OK)
            return engine_failure(p, result);
        if (collect && p->awaited.at[i])
            collect_rows(result, p->awaited.at[i]);
        PQclear(PQgetResult(p->connection));
    }
    OWNED(PGresult) end = PQgetResult(p->connection);
    return PQresultStatus(end) == PGRES_PIPELINE_SYNC ? OK : engine_failure(p, end);
}

static status postgres_queue(db *d, db_statement *statement, rows *out, const db_value *values,
                             size_t count) {
    pipeline *p = d->link;
    Oid types[MAX_VALUES];
    uint64_t numbers[MAX_VALUES];
    const char *pointers[MAX_VALUES];
    int lengths[MAX_VALUES], formats[MAX_VALUES];
    for (size_t i = 0; i < count; i++) {
        span bytes = values[i].is_bytes ? values[i].bytes : SPAN_OF(numbers[i]);
        numbers[i] = htobe64((uint64_t)values[i].number);
        types[i] = values[i].is_bytes ? OID_BYTEA : OID_INT8;
        pointers[i] = bytes.n ? (const char *)bytes.p : "";
        lengths[i] = (int)bytes.n;
        formats[i] = 1;
    }
    if (!statement->prepared) {
        statement->prepared = xprintf("s%td", statement - d->statements.at);
        if (!PQsendPrepare(p->connection, statement->prepared, statement->text, (int)count, types))
            return engine_failure(p, NULL);
        vec_add(&p->awaited, NULL);
    }
    if (!PQsendQueryPrepared(p->connection, statement->prepared, (int)count, pointers, lengths, formats, 1))
        return engine_failure(p, NULL);
    vec_add(&p->awaited, out);
    return p->awaited.n < MAX_QUEUED ? OK : postgres_wait(d, true);
}

/* A server speaks unasked when it shuts down. */
static bool postgres_is_lost(db *d) {
    const pipeline *p = d->link;
    return poll(&(struct pollfd){PQsocket(p->connection), POLLIN}, 1, 0) != 0;
}

static void postgres_disconnect(db *d) {
    pipeline *p = d->link;
    vec_each (statement, &d->statements)
        free(statement->prepared);
    PQfinish(p->connection);
    free(p->awaited.at);
    free(p);
}

const db_driver postgres_driver = {
    .connections = 8,
    .key = "bigint PRIMARY KEY",
    .bytes = "bytea",
    .clustered = "",
    .begin = {"BEGIN", "SELECT pg_advisory_xact_lock(1919247716, hashtext(current_schema()))"},
    .count_tables = "SELECT count(to_regclass('meta'))",
    .connect = postgres_connect,
    .queue = postgres_queue,
    .wait = postgres_wait,
    .is_lost = postgres_is_lost,
    .script = postgres_script,
    .disconnect = postgres_disconnect,
};
