/* Servers that keep an access log in this process, so that each test chooses when they save and enter. */
#pragma once

#include "client/admin/access_log.h"
#include "server/access_log/log.h"
#include "store/wrapper.h"
#include "support/world.h"

enum { DAY = 24 * 3600, KEEP = 10 * DAY };

/* Vault lab is ann's, and cy reads it. bo has a vault of his own. boss is an admin and op an operator. The
 * servers are named one and two. */
typedef struct {
    world *w;
    digest first_id, second_id; /* the snapshots of lab */
} depot_site;
/* These two make and free it for each test. */
extern depot_site site;
int site_set_up(void **state);
int site_tear_down(void **state);

/* A key store that refuses some writes. */
typedef struct {
    store_wrapper wrapper;
    const char *refused;          /* the puts of names that contain this; NULL for none */
    _Atomic size_t writes;        /* puts and removals so far */
    _Atomic size_t fails_from_on; /* the write from which all fail, as in a crash; 0 for none */
} failing_store;

typedef struct {
    identity me;
    repository repo;
    failing_store keys;
    server *server;
    access_log *log;
    uint32_t slot;
} depot;

depot *depot_start(const char *name);
/* It stores nothing, as if the server were killed. */
void depot_kill(depot *d);
DEFINE_OWNED(depot, depot_kill)

/* A member whose requests go to such a server, from an address of the test's choice. */
typedef struct {
    service base;
    depot *to;
    char address[PEER_ADDRESS_SIZE];
    session s;
    service *direct;
    vault lab;
} visitor;

visitor *visit(depot *d, const char *name);
void visitor_leave(visitor *v);
DEFINE_OWNED(visitor, visitor_leave)

/* Returns how many bytes were served. */
uint64_t fetch_key_state(visitor *v);
/* Each has one read by cy. */
void enter_batches(depot *d, size_t count);

extern const access_filter everything;
/* Reads it without a server. */
access_history stored_log(void);
