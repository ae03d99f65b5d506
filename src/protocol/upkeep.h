/* Operations 24 to 29: pruning, checking, statistics and suspect data. protocol/messages.h has the
 * conventions. */
#pragma once

#include "protocol/fields.h"

enum { CHECK_ALL_PER_MILLION = 1000000, CHECK_MAX_BAD_PIECES = 100000 };
enum { DEFAULT_ABANDON_SECONDS = 24 * 3600 };

typedef struct {
    uint32_t abandon_after; /* seconds of silence after which a backup loses its uploads */
} prune_request;
void prune_request_encode(const prune_request *request, buf *out);
STATUS prune_request_decode(const message *request, prune_request *out);

typedef struct {
    uint64_t objects, packages; /* that the caller's vaults no longer hold */
    uint64_t released_bytes;    /* their size */
    uint64_t backups_spared;    /* unfinished ones, whose uploads were kept */
    bool is_staff;              /* if not, the rest is 0, because it depends on other vaults */
    uint64_t freed_bytes;       /* by which the store shrank */
    uint64_t stored_bytes;      /* its size afterwards */
    uint64_t repacked;          /* blobs that were rewritten without their unused pieces */
    uint64_t leftovers;         /* blobs that were deleted because nothing knew of them */
} prune_reply;
void prune_reply_encode(const prune_reply *reply, buf *out);
STATUS prune_reply_decode(span bytes, prune_reply *out);

typedef struct {
    bool repair;
    uint32_t parts;       /* into which the data is divided */
    uint32_t part;        /* the one to read, from 0 */
    uint32_t per_million; /* how much of that part to read */
    bool despite_loss;    /* a repair may give up what only a replaced store of a dispersal had */
} check_request;
void check_request_encode(const check_request *request, buf *out);
STATUS check_request_decode(const message *request, check_request *out);

enum { CHECK_MAX_SITES = 16, CHECKED_URL_SIZE = 512 };
typedef struct {
    char url[CHECKED_URL_SIZE];
    bool is_in_use, is_decider, is_behind;
    uint64_t bad, mended; /* files */
} checked_site;

/* Without sites, the repository is not dispersed. */
typedef struct {
    uint32_t need;
    uint32_t fewest_shares; /* that any file has, as far as the check looked */
    VEC(checked_site) sites;
} checked_dispersal;

typedef struct {
    uint64_t snapshots;
    uint64_t pieces_read;
    uint64_t bytes_read;
    uint64_t repaired;
    uint64_t problem_count;
    strings problems;          /* the first of them */
    id_list bad_pieces;        /* packages and objects that are damaged or lost */
    id_list damaged_snapshots; /* those that refer to a bad piece */
    checked_dispersal dispersal;
    buf storage;
} check_reply;
void check_reply_free(check_reply *reply);
void check_reply_encode(const check_reply *reply, buf *out);
STATUS check_reply_decode(span bytes, check_reply *out);

/* CHECK_SAMPLE takes a check_request too. Its reply has this before the fields of a check_reply. */
typedef struct {
    uint64_t bytes;          /* from which the sample was drawn */
    uint64_t fewest_damaged; /* of its units, if a hundredth of those bytes were damaged */
} sample_extent;
void check_sample_reply_encode(const sample_extent *drawn_from, const check_reply *reply, buf *out);
STATUS check_sample_reply_decode(span bytes, sample_extent *drawn_from, check_reply *out);

typedef struct {
    digest vault;
} stats_request;
void stats_request_encode(const stats_request *request, buf *out);
STATUS stats_request_decode(const message *request, stats_request *out);

/* The bytes that a snapshot refers to, and no earlier one of its vault does. */
typedef struct {
    digest snapshot;
    uint64_t data_bytes, metadata_bytes;
} snapshot_growth;

typedef struct {
    uint64_t used;                  /* the bytes that count against the quota */
    uint64_t quota;                 /* 0 for none */
    VEC(snapshot_growth) snapshots; /* in order of arrival */
} stats_reply;
void stats_reply_free(stats_reply *reply);
void stats_reply_encode(const stats_reply *reply, buf *out);
STATUS stats_reply_decode(span bytes, stats_reply *out);

/* The request has no fields. */
typedef struct {
    uint64_t containers;
    uint64_t container_bytes; /* containers hold packages */
    uint64_t pack_bytes;      /* packs hold objects */
    uint64_t unused_bytes;    /* in either, of pieces that no vault holds any more */
} totals_reply;
void totals_reply_encode(const totals_reply *reply, buf *out);
STATUS totals_reply_decode(span bytes, totals_reply *out);

typedef struct {
    digest vault;
    bool objects; /* whether the ids are those of objects or of packages */
    id_list ids;
} report_bad_request;
void report_bad_request_encode(const report_bad_request *request, buf *out);
STATUS report_bad_request_decode(const message *request, report_bad_request *out);

typedef struct {
    digest vault;
} list_suspects_request;
void list_suspects_request_encode(const list_suspects_request *request, buf *out);
STATUS list_suspects_request_decode(const message *request, list_suspects_request *out);

typedef struct {
    id_list packages;
    buf storage;
} list_suspects_reply;
void list_suspects_reply_free(list_suspects_reply *reply);
void list_suspects_reply_encode(const list_suspects_reply *reply, buf *out);
STATUS list_suspects_reply_decode(span bytes, list_suspects_reply *out);
