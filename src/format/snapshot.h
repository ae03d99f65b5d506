/* A snapshot: a small signed root in the clear, and the sealed summary object that it names. */
#pragma once

#include "access/record.h"
#include "format/tree.h"

enum {
    SNAPSHOT_MAX_BYTES = 512,
    SNAPSHOT_MAX_PATHS = 4096,
    SNAPSHOT_MAX_TAGS = 256,
    SNAPSHOT_MAX_TEXT = 255
};

/* A keyed hash, by which retention groups snapshots without opening them. */
typedef struct {
    uint8_t b[16];
} label;

typedef struct {
    digest repository, vault, record;
    uint32_t epoch, roster_number, signer;
    timestamp time;
    label host, paths;
    digest summary;
    signature signature;
    digest id; /* the hash of all the above */
    /* The server's word, outside the signature: */
    timestamp received;
    bool by_reader;
} snapshot;
typedef VEC(snapshot) snapshots;

/* Sets `signature` and `id`. */
void snapshot_sign(snapshot *s, const sign_pair *key);
void snapshot_write(const snapshot *s, buf *out);
STATUS snapshot_decode(span bytes, snapshot *out);
/* `epoch` is the vault's record with the snapshot's number. */
STATUS snapshot_verify(const snapshot *s, const record *epoch, const team_roster *roster);
/* What orders snapshots. A writer who cannot read does not get to choose it. */
timestamp snapshot_moment(const snapshot *s);

typedef struct {
    char host[SNAPSHOT_MAX_TEXT + 1];
    strings paths, tags;
    uint64_t files, directories, bytes, uploaded;
    entry root;
    buf storage; /* what a decoded `root` borrows */
} summary;
void summary_free(summary *s);
/* Those that it lacks. ERR_USAGE beyond the limits. */
STATUS summary_add_tags(strings *tags, const strings *more);
void summary_encode(const summary *s, object *out);
STATUS summary_decode(const object *o, summary *out);
