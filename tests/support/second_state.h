/* The second reader's copy of the state: the tables, and what images and changes do to them. */
#pragma once

#include "support/second_base.h"

enum {
    COUNTERS,
    VAULTS,
    BLOBS,
    PIECES,
    OBJECTS,
    CLAIMS,
    SNAPSHOTS,
    SIGNERS,
    RUNS,
    TRASH,
    SMALL_FILES,
    FORGOTTEN,
    SUSPENSIONS,
    DATA_REKEYS,
    DELETIONS,
    HOLDS,
    FALLBACKS,
    TABLES
};
enum { CHANGE_KINDS = 35 };

/* The columns of each table. Most start with their key. */
enum { KEY, MOST_COLUMNS = 8 };
enum { NEWEST_ROSTER, HIGHEST_SERIAL };
enum { VAULT_ID = 1, VAULT_NAME, VAULT_EPOCH, VAULT_PRUNES, VAULT_DAMAGE, VAULT_USED, VAULT_REKEYING };
enum { BLOB_NAME = 1, BLOB_VAULT, BLOB_EPOCH, BLOB_SIZE, BLOB_LIVE };
enum { PIECE_ID = 1, PIECE_VAULT, PIECE_BLOB, PIECE_OFFSET, PIECE_SIZE, PIECE_CHECKSUM };
enum { OBJECT_VAULT = 1, OBJECT_KIND, OBJECT_MEMBER, OBJECT_RUN, OBJECT_REFERENCES };
enum { CLAIM_PACKAGE, CLAIM_VAULT, CLAIM_MEMBER, CLAIM_RUN };
enum { SNAPSHOT_ID = 1, SNAPSHOT_VAULT, SNAPSHOT_SUMMARY, SNAPSHOT_SIGNER, SNAPSHOT_ROOT };
enum { SIGNER_RECORDS = 1, SIGNER_BYTES, SIGNER_VAULTS };
enum { RUN_TOKEN = 1, RUN_VAULT, RUN_MEMBER, RUN_TIME };
enum { FILE_NAME, FILE_HASH, FILE_TAG };
enum { SUSPENSION_SLOT, SUSPENSION_ORDINAL, SUSPENSION_HASH, SUSPENSION_BYTES };
enum { DATA_REKEY_EPOCH = 1, DATA_REKEY_UNFINISHED };
enum { DELETION_IS_DELETED = 1, DELETION_SLOT, DELETION_TIME, DELETION_EXPIRY, DELETION_ANNEX };
enum { HOLD_SLOT = 1, HOLD_BY_ADMIN, HOLD_TIME, HOLD_REASON };

/* A column is in `n` if it is an integer, and in `b` if it is bytes. */
typedef struct {
    int64_t n[MOST_COLUMNS];
    octets b[MOST_COLUMNS];
} page_row;

typedef struct {
    const char *columns; /* n or b for each */
    size_t key_columns;
    page_row *rows; /* in the order of their keys */
    size_t count;
} page_table;

typedef struct {
    octets repository;
    bool single_writer, is_mirror;
    page_table tables[TABLES];
    uint64_t line_start, newest_entry;
    size_t checkpoints, changes[CHANGE_KINDS + 1]; /* how many were read, the changes by kind */
} page_state;

/* NOLINTNEXTLINE(bugprone-macro-parentheses) */
#define each_row(row, table) for (page_row *row = (table)->rows; row < (table)->rows + (table)->count; row++)
#define BY_NUMBER(...) ((page_row){.n = {__VA_ARGS__}})
#define BY_BYTES(key) ((page_row){.b = {key}})

page_state *empty_state(void);
/* NULL if there is none with that key. */
page_row *find_row(const page_table *t, page_row key);
/* For these two there must be one, and for add_row there must be none. */
page_row *row_of(const page_table *t, page_row key);
void remove_row(page_table *t, page_row key);
void add_row(page_table *t, page_row row);

/* NULL if that holder has no piece with the id. */
const page_row *find_piece(const page_state *s, int64_t holder, octets id);
/* Of a row in the table of a blob with that holder. */
size_t table_row_bytes(int64_t holder);

void load_section(page_state *s, octets section);
/* It leaves out the snapshots' roots, which only a checkpoint has. */
void assert_same_state(const page_state *derived, const page_state *stored);
/* Any kind but a start. */
void apply_change(page_state *s, uint64_t kind, octets fields);
/* The first eight bytes of its hash. */
int64_t short_hash(octets m);
const char *spare_name(const char *own_name, int64_t tag);
