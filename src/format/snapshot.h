/* A snapshot: a small signed root in the clear, and the sealed summary object that it names. */
#pragma once

#include "access/record.h"
#include "format/tree.h"

enum {
    SNAPSHOT_MAX_BYTES = 512,
    SNAPSHOT_MAX_STATEMENT = 240, /* version 1 takes at most 195, and version 2 at most 236 */
    SNAPSHOT_MAX_PATHS = 4096,
    SNAPSHOT_MAX_TAGS = 256,
    SNAPSHOT_MAX_TEXT = 255,
    SNAPSHOT_MAX_UTC_OFFSET = 24 * 3600 - 1,
    SUMMARY_MAX_MISSING = 256,
    SUMMARY_MAX_MISSING_BYTES = 64 * 1024,
};

/* A keyed hash, by which retention groups snapshots without opening them. */
typedef struct {
    uint8_t b[16];
} label;

/* The bytes that the writer signed. The id and the signature are checked on these, and never on a new
 * encoding. */
typedef struct {
    uint8_t bytes[SNAPSHOT_MAX_STATEMENT];
    size_t size;
} snapshot_statement;

typedef struct {
    bool is_known;
    int32_t utc_offset; /* in seconds east of Greenwich */
} time_zone;

/* Who committed a snapshot, and what the server said of that. */
typedef struct {
    uint32_t signer;
    timestamp received;
    bool by_reader;
} snapshot_arrival;

typedef struct {
    snapshot_statement statement;

    /* What the statement says. The zone, the original and all from `incomplete` on take version 2. */
    timestamp time;
    time_zone zone;            /* in which it was made */
    snapshot_arrival original; /* read it through snapshot_first_arrival */
    digest repository, vault, record;
    uint32_t epoch, roster_number;
    uint32_t signer; /* a slot of the roster */
    uint8_t version;
    label host, paths;
    digest summary;
    bool incomplete;    /* something that was to be saved is missing, or may be wrong */
    uint8_t size_class; /* see size_class_of */
    bool has_job;
    label job;
    bool stands_in; /* for an earlier snapshot, which arrived as `original` says */

    signature signature;
    digest id; /* the hash of the statement and the signature */

    /* What the server adds, outside the signature: */
    bool by_reader; /* the signer could also read the vault */
    timestamp received;
} snapshot;
typedef VEC(snapshot) snapshots;

/* Encodes the statement, and sets `signature` and `id`. */
void snapshot_sign(snapshot *s, const sign_pair *key);
/* Of a snapshot that was signed or decoded. Only what the server adds may have changed since. */
void snapshot_write(const snapshot *s, buf *out);
STATUS snapshot_decode(span bytes, snapshot *out);
/* For a snapshot whose id is known, as from its name. ERR_DAMAGED unless the bytes have that id, whatever
 * version they state. So ERR_NEWER here means that a later release really wrote the snapshot. */
STATUS snapshot_decode_expected(span bytes, const digest *id, snapshot *out);
/* `epoch` is the vault's record with the snapshot's number. */
STATUS snapshot_verify(const snapshot *s, const record *epoch, const team_roster *roster);
/* Whether it verifies, or would if the roster that took its signer's right away had pinned it. */
bool snapshot_is_by_a_member(const snapshot *s, const record *epoch, const team_roster *roster);
/* That of the original for a snapshot that stands in for one, and otherwise its own. Retention, "latest" and
 * freshness go by this. It is never later than the snapshot's own. */
snapshot_arrival snapshot_first_arrival(const snapshot *s);
/* Whether the member may sign a snapshot that stands in for one by `first_signer`. */
bool may_stand_in(const record *r, const member *m, uint32_t first_signer);
/* The number of binary digits in the total size of a snapshot's files. */
uint8_t size_class_of(uint64_t bytes);
/* The time by which snapshots are ordered. For a writer who cannot read it is the server's, so that a stolen
 * host cannot push good snapshots out of retention by the dates that it claims. */
timestamp snapshot_moment(const snapshot *s);

/* The snapshot of which another is a copy or an import, on the word of that other's signer. */
typedef struct {
    char maker[SNAPSHOT_MAX_TEXT + 1]; /* who made it, by name. It is empty if there is no such snapshot */
    digest repository, snapshot;
    bool is_restic;
    uint64_t lost; /* how many of the summary's problems arose on the way from there */
} summary_origin;

/* The last time that files were taken out of a snapshot. */
typedef struct {
    char by[SNAPSHOT_MAX_TEXT + 1]; /* a member's name. It is empty if that never happened */
    digest key;                     /* tells the same rewrite of the same snapshot. An erase leaves it zero */
} summary_rewrite;

/* What a tree does not say, since it comes from format 1 or from another program. */
enum { UNRECORDED_INODE_FLAGS = 1, UNRECORDED_OMISSIONS = 2, ALL_UNRECORDED = 3 };

typedef struct {
    char host[SNAPSHOT_MAX_TEXT + 1];
    strings paths, tags;
    uint64_t files, directories, bytes, uploaded;
    /* From version 2 on: */
    char job[SNAPSHOT_MAX_TEXT + 1]; /* empty if it has none */
    summary_origin origin;
    summary_rewrite rewrite;
    uint32_t unrecorded; /* a sum of UNRECORDED_*. Version 1 is read as having them all */
    uint64_t problems;   /* how many the backup reported */
    strings missing;     /* the first of the paths that it was asked to save, and did not */

    entry root;
    buf storage;     /* what a decoded `root` borrows */
    uint8_t version; /* of its object */
} summary;
void summary_free(summary *s);
/* Adds those of `more` that `tags` lacks. ERR_USAGE beyond the limits. */
STATUS summary_add_tags(strings *tags, const strings *more);
void summary_encode(const summary *s, object *out);
STATUS summary_decode(const object *o, summary *out);
