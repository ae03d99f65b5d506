/* The catalog in PostgreSQL. Statements are prepared once and sent in pipeline mode, in binary. */
#include "base/text.h"
#include "catalog/pool.h"

#include <endian.h>
#include <libpq-fe.h>
#include <poll.h>
#include <stdio.h>

enum { OID_BYTEA = 17, OID_INT8 = 20, BINARY_FORMAT = 1, MAX_VALUES = 8, MAX_QUEUED = 4096 };
enum { POLL_MILLISECONDS = 200 };

/* The number spells "reed". Every release must take this same lock. */
#define TURN_CLASS "1919247716"
#define TURN_OBJECT "hashtext(current_schema())"
static const char take_turn[] = "SELECT pg_advisory_xact_lock(" TURN_CLASS ", " TURN_OBJECT ")";

DEFINE_OWNED(PGresult, PQclear)
DEFINE_OWNED(PGconn, PQfinish)

typedef struct {
    PGconn *connection;
    const char *url;
    VEC(rows *) awaited; /* where each queued statement's rows go */
    size_t turn_at; /* how many of those are answered once the write turn is ours; 0 if none asks for it */
} pipeline;

static bool is_worth_another_try(const char *sqlstate) {
    static const char *const prefixes[] = {
        "08",    /* the connection was lost */
        "40",    /* the transaction was rolled back */
        "53",    /* a resource is exhausted */
        "57",    /* the server is shutting down or starting */
        "25P03", /* the transaction was idle for too long */
        "25006", /* the server is a standby */
    };
    for (size_t i = 0; i < COUNT(prefixes); i++)
        if (starts_with(sqlstate, prefixes[i]))
            return true;
    return false;
}

/* `sqlstate` is NULL if the server did not answer. */
static status status_of(const char *sqlstate) {
    static const char disk_full[] = "53100";
    static const char undefined_table[] = "42P01";
    if (!sqlstate)
        return ERR_UNAVAILABLE;
    if (strcmp(sqlstate, disk_full) == 0)
        return ERR_FULL;
    /* Somebody has dropped the tables, which is to a database what deleting it is to a file. */
    if (strcmp(sqlstate, undefined_table) == 0)
        return ERR_DAMAGED;
    return is_worth_another_try(sqlstate) ? ERR_UNAVAILABLE : ERR_FAILED;
}

static STATUS engine_failure(const pipeline *p, const PGresult *result) {
    const char *sqlstate = result ? PQresultErrorField(result, PG_DIAG_SQLSTATE) : NULL;
    const char *cause = PQerrorMessage(p->connection);
    if (sqlstate)
        cause = PQresultErrorMessage(result);
    int first_line = (int)strcspn(cause, "\n");
    return failure(status_of(sqlstate), "cannot use the PostgreSQL catalog: %.*s", first_line, cause);
}

static void ignore_notice(void *unused, const char *text) {
    (void)unused;
    (void)text;
}

/* A script can only run outside pipeline mode, which this enters afterwards. */
static STATUS run_script(pipeline *p, const char *text) {
    OWNED(PGresult) result = PQexec(p->connection, text);
    if (PQresultStatus(result) != PGRES_COMMAND_OK || !PQenterPipelineMode(p->connection))
        return engine_failure(p, result);
    return OK;
}

static status postgres_script(db_connection *c, const char *text) {
    pipeline *p = c->link;
    if (!PQexitPipelineMode(p->connection))
        return engine_failure(p, NULL);
    return run_script(p, text);
}

/* An unescaped '@' or '/' in a password moves the rest of it into the host, the port or the database. A
 * leading '@' is different: it names an abstract socket. */
static bool holds_part_of_password(const PQconninfoOption *option) {
    bool is_after_password = strcmp(option->keyword, "host") == 0 || strcmp(option->keyword, "port") == 0 ||
                             strcmp(option->keyword, "dbname") == 0;
    return is_after_password && option->val && *option->val && strchr(option->val + 1, '@');
}

/* libpq's own errors would quote a malformed URL, with its password. */
static bool is_well_formed(const char *url) {
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    if (!options)
        return false;
    bool well_formed = true;
    for (const PQconninfoOption *option = options; option->keyword; option++)
        if (holds_part_of_password(option))
            well_formed = false;
    PQconninfoFree(options);
    return well_formed;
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

/* The URL's own settings override these. */
static PGconn *connect_to(const char *url, const char *kind_of_server) {
    const char *const keys[] = {"connect_timeout",
                                "keepalives_idle",
                                "tcp_user_timeout",
                                "fallback_application_name",
                                "target_session_attrs",
                                "dbname",
                                NULL};
    const char *const values[] = {"10", "30", "60000", "reed", kind_of_server, url, NULL};
    return PQconnectdbParams(keys, values, 1);
}

static bool has_several_hosts(PGconn *connection) {
    PQconninfoOption *options = PQconninfo(connection);
    require_memory(options != NULL);
    bool several = false;
    for (const PQconninfoOption *option = options; option->keyword; option++)
        if (starts_with(option->keyword, "host") && option->val && strchr(option->val, ','))
            several = true;
    PQconninfoFree(options);
    return several;
}

/* A standby that is named alone can still be read. One in a list is passed over even while the primary is
 * down, because its connections would stay, and lag behind what the others write. */
static PGconn *connect_to_primary(const char *url) {
    PGconn *connection = connect_to(url, getenv("PGTARGETSESSIONATTRS") ? NULL : "primary");
    bool met_standby = PQstatus(connection) != CONNECTION_OK && strstr(PQerrorMessage(connection), "standby");
    if (!met_standby || has_several_hosts(connection))
        return connection;
    PQfinish(connection);
    return connect_to(url, NULL);
}

static status postgres_connect(db_connection *c, const char *url, catalog_mode mode) {
    (void)mode;
    if (!is_well_formed(url))
        return failure(ERR_USAGE,
                       "the catalog's URL is malformed: write postgresql://USER@HOST:PORT/DATABASE, "
                       "and percent-encode a password");
    pipeline *p = xcalloc(1, sizeof *p);
    c->link = p;
    p->url = url;
    p->connection = connect_to_primary(url);
    if (PQstatus(p->connection) != CONNECTION_OK) {
        status result = engine_failure(p, NULL);
        return is_refused_for_good(PQerrorMessage(p->connection)) ? ERR_FAILED : result;
    }
    PQsetNoticeProcessor(p->connection, ignore_notice, NULL);
    /* Every statement is written for an index, and must keep to it while the statistics lag behind a growing
     * table. A server that hangs or vanishes while it is its turn to write loses the turn. */
    return run_script(
        p, "SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET jit = off;"
           "SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;"
           "SET synchronous_commit = on; SET default_transaction_isolation = 'read committed';"
           "SET idle_in_transaction_session_timeout = '10min'; SET tcp_user_timeout = '60s';"
           "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4");
}

static int64_t decode_big_endian(span value) {
    uint64_t number = 0;
    for (size_t i = 0; i < value.n && i < sizeof number; i++)
        number = number << 8 | value.p[i];
    return (int64_t)number;
}

static void collect_rows(const PGresult *result, rows *out) {
    int columns = PQnfields(result);
    for (int row = 0; row < PQntuples(result); row++) {
        for (int i = 0; i < columns; i++) {
            span value = {(const uint8_t *)PQgetvalue(result, row, i), (size_t)PQgetlength(result, row, i)};
            if (PQftype(result, i) == OID_BYTEA)
                rows_add_bytes(out, value);
            else
                rows_add_number(out, decode_big_endian(value));
        }
        rows_end_row(out, (size_t)columns);
    }
}

/* A session is at work while it runs a statement, unless it waits for its client in the middle of one. The
 * connection that waits for the turn cannot ask, so another is opened for the moment. */
static void postgres_find_holder(db_connection *c, turn_holder *holder) {
    static const char query[] =
        "SELECT pid, application_name, coalesce(host(client_addr), 'no known address'),"
        " (1000 * extract(epoch FROM CASE WHEN state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'"
        " THEN now() ELSE state_change END))::bigint"
        " FROM pg_locks JOIN pg_stat_activity USING (pid)"
        " WHERE locktype = 'advisory' AND granted AND database = datid AND datname = current_database()"
        " AND classid = " TURN_CLASS " AND objid = " TURN_OBJECT "::oid";
    const pipeline *p = c->link;
    OWNED(PGconn) connection = connect_to_primary(p->url);
    OWNED(PGresult) found = PQexec(connection, query);
    if (PQntuples(found) < 1)
        return;
    snprintf(holder->name, sizeof holder->name, "PostgreSQL session %s (%s, from %s)",
             PQgetvalue(found, 0, 0), PQgetvalue(found, 0, 1), PQgetvalue(found, 0, 2));
    holder->sign_of_life = strtoull(PQgetvalue(found, 0, 3), NULL, 10);
}

/* Otherwise the server would keep the session until its turn came, even once the connection is closed. */
static void cancel_statement(const pipeline *p) {
    char ignored[256];
    PGcancel *cancel = PQgetCancel(p->connection);
    if (cancel)
        PQcancel(cancel, ignored, sizeof ignored);
    PQfreeCancel(cancel);
}

/* Returns once the next result can be had without waiting. */
static STATUS wait_for_turn(db_connection *c) {
    const pipeline *p = c->link;
    while (PQisBusy(p->connection)) {
        struct pollfd socket = {.fd = PQsocket(p->connection), .events = POLLIN};
        if (poll(&socket, 1, POLL_MILLISECONDS) > 0) {
            if (!PQconsumeInput(p->connection))
                return engine_failure(p, NULL);
            continue;
        }
        status result = pool_wait_for_turn(c);
        if (result != OK) {
            cancel_statement(p);
            return result;
        }
    }
    return OK;
}

static status postgres_wait(db_connection *c, bool collect) {
    pipeline *p = c->link;
    size_t count = p ? p->awaited.n : 0;
    if (count == 0)
        return OK;
    size_t turn_at = p->turn_at;
    p->awaited.n = 0;
    p->turn_at = 0;
    if (turn_at)
        pool_begin_wait(c);
    if (!PQpipelineSync(p->connection))
        return engine_failure(p, NULL);
    for (size_t i = 0; i < count; i++) {
        if (i < turn_at)
            TRY(wait_for_turn(c));
        OWNED(PGresult) result = PQgetResult(p->connection);
        if (PQresultStatus(result) != PGRES_TUPLES_OK && PQresultStatus(result) != PGRES_COMMAND_OK)
            return engine_failure(p, result);
        if (i + 1 == turn_at)
            pool_note_turn(c);
        if (collect && p->awaited.at[i])
            collect_rows(result, p->awaited.at[i]);
        /* A null result ends those of each statement. */
        PQclear(PQgetResult(p->connection));
    }
    OWNED(PGresult) end = PQgetResult(p->connection);
    return PQresultStatus(end) == PGRES_PIPELINE_SYNC ? OK : engine_failure(p, end);
}

static status postgres_queue(db_connection *c, db_statement *statement, rows *out, const db_value *values,
                             size_t count) {
    pipeline *p = c->link;
    Oid types[MAX_VALUES];
    uint64_t numbers[MAX_VALUES];
    const char *pointers[MAX_VALUES];
    int lengths[MAX_VALUES], formats[MAX_VALUES];
    for (size_t i = 0; i < count; i++) {
        numbers[i] = htobe64((uint64_t)values[i].number);
        span bytes = values[i].is_bytes ? values[i].bytes : SPAN_OF(numbers[i]);
        types[i] = values[i].is_bytes ? OID_BYTEA : OID_INT8;
        pointers[i] = bytes.n ? (const char *)bytes.p : "";
        lengths[i] = (int)bytes.n;
        formats[i] = BINARY_FORMAT;
    }
    if (!statement->prepared) {
        statement->prepared = xprintf("s%td", statement - c->statements.at);
        if (!PQsendPrepare(p->connection, statement->prepared, statement->text, (int)count, types))
            return engine_failure(p, NULL);
        vec_add(&p->awaited, NULL);
    }
    if (!PQsendQueryPrepared(p->connection, statement->prepared, (int)count, pointers, lengths, formats,
                             BINARY_FORMAT))
        return engine_failure(p, NULL);
    vec_add(&p->awaited, out);
    if (statement->text == take_turn)
        p->turn_at = p->awaited.n;
    return p->awaited.n < MAX_QUEUED ? OK : postgres_wait(c, true);
}

/* An idle connection has something to read only if the server has closed it, or is about to. */
static bool postgres_is_lost(db_connection *c) {
    const pipeline *p = c->link;
    struct pollfd socket = {.fd = PQsocket(p->connection), .events = POLLIN};
    return poll(&socket, 1, 0) != 0;
}

static void postgres_disconnect(db_connection *c) {
    pipeline *p = c->link;
    vec_each (statement, &c->statements)
        free(statement->prepared);
    PQfinish(p->connection);
    free(p->awaited.at);
    free(p);
}

const db_driver postgres_driver = {
    .limits = {.connections = 8, .active = 8, .writers = 6},
    .key_type = "bigint PRIMARY KEY",
    .bytes_type = "bytea",
    .clustered_option = "",
    .begin_write = {"BEGIN", take_turn},
    .count_meta_tables = "SELECT count(to_regclass('meta'))",
    .connect = postgres_connect,
    .queue = postgres_queue,
    .wait = postgres_wait,
    .is_lost = postgres_is_lost,
    .find_holder = postgres_find_holder,
    .script = postgres_script,
    .disconnect = postgres_disconnect,
};
