/* Making a repository, raising its format, and rebuilding it from its stores. The first and the last work on
 * a directory or a store's URL, not through a server. */
#pragma once

#include "session.h"

typedef enum { REED_CHUNKER_FASTCDC = 0, REED_CHUNKER_RABIN = 1, REED_CHUNKER_FIXED = 2 } reed_chunker;
typedef enum { REED_SCHEME_ENHANCED = 0, REED_SCHEME_BASIC = 1 } reed_scheme;
typedef enum { REED_KEY_PER_SEGMENT = 0, REED_KEY_PER_CHUNK = 1 } reed_key_scope;
typedef enum { REED_OPRF_RISTRETTO255 = 0, REED_OPRF_RSA = 1 } reed_oprf;
enum { REED_MAX_COMPRESSION_LEVEL = 19 };
enum { REED_NEWEST_FORMAT = 2 };

typedef struct {
    size_t struct_size;
    /* A directory, s3:https://HOST/BUCKET/PREFIX or sftp:USER@HOST:PATH. By default the repository itself. */
    const char *data_store;
    const char *key_store; /* the same, for the keys and the journal; by default with the data */
    const char *catalog;   /* postgresql://USER@HOST/DATABASE; by default SQLite */
    bool single_writer;    /* only one machine will ever write, so the key store needs no put-if-absent */
    const char *cache_directory; /* as in reed_open_options; the catalog of a URL lies there */
    const char *authority_file;  /* a new file for the authority; by default it lies in the key store */

    /* The rest cannot be changed later. The defaults are the best for most data, and the other choices are
     * there to match the REED paper. */
    reed_chunker chunker;
    uint32_t chunk_size; /* on average: a power of two from 2 to 256 KiB; by default 64 KiB, or 8 for Rabin */
    uint32_t segment_size; /* how much data shares one key, on average; by default 1 MiB */
    reed_scheme scheme;    /* the basic one needs REED_KEY_PER_CHUNK */
    reed_key_scope keys;
    reed_oprf oprf;
    uint32_t compression_level; /* zstd's, up to REED_MAX_COMPRESSION_LEVEL; by default 3 */
    bool no_compression;
    bool no_padding; /* do not blur the sizes of chunks */

    /* By default REED_NEWEST_FORMAT. Release 1.0 reads only format 1. reed_upgrade raises it later. */
    uint32_t format;

    /* In place of the two stores: from 2 to 16, of which any `need` are to restore everything. The first
     * decides put-if-absent. It takes format 2, and a directory as the repository. */
    reed_strings dispersed_over;
    uint64_t need;
} reed_init_options;

typedef struct {
    reed_id id;
    reed_public_key root_key; /* which signs the list of members */
    uint32_t format;
} reed_init_result;

/* Makes a repository. Its only member is the founder, called "admin", whose keys come from the authority.
 * `passphrase` seals the authority, and must not be empty. To act as the founder, give reed_open the
 * directory and that passphrase. It refuses a directory, a store or a catalog that is in use. */
REED_CHECK reed_status reed_init(reed_operation *operation, const char *directory,
                                 reed_new_passphrase passphrase, const reed_init_options *options,
                                 reed_init_result **out);

typedef struct {
    size_t struct_size;
    bool dry_run;             /* make every check, and change nothing */
    bool despite_unreachable; /* go on if a registered server or key manager does not answer */
} reed_upgrade_options;

typedef struct {
    uint32_t previous_format;
    uint32_t format; /* that it has now, or would have. The two are equal if there was nothing to do */
} reed_upgrade_result;

/* Raises the repository to REED_NEWEST_FORMAT, for good. It takes a session that was opened `as_admin`. No
 * data is rewritten and no id changes, but release 1.0 cannot open the repository afterwards. It fails, and
 * changes nothing, unless every registered server and key manager says that it knows that format. */
REED_CHECK reed_status reed_upgrade(reed_operation *operation, reed_session *session,
                                    const reed_upgrade_options *options, reed_upgrade_result **out);

/* As in reed_init_options. What is NULL is taken from the directory's config file, if that still exists. */
typedef struct {
    size_t struct_size;
    const char *data_store;
    const char *key_store;
    const char *catalog;
    bool single_writer; /* makes it a repository with a single writer, for good */
    /* All the stores of a dispersal, lost ones or their empty replacements too. The first that is in use
     * decides from then on. Without them, another store takes over only if the deciding one is out of use. */
    reed_strings dispersed_over;
    uint64_t need; /* may be 0, since the stores know it */
} reed_recover_options;

typedef struct {
    uint64_t vaults;
    uint64_t snapshots;
    uint64_t packages;
    uint64_t objects;
    uint64_t lost;       /* packages and objects that are needed, and were not found */
    uint64_t unreadable; /* stored files */
} reed_recover_result;

/* Holds the journal against the stores, and starts a new line of it if it is broken or if they hold more. It
 * then makes the catalog and the config file anew, at the address that `login` names. Others may go on
 * working, though a running backup starts over after a new line. The caller's identity or authority must
 * belong to the repository in the stores. If anything is lost or unreadable, the repository can be used, and
 * this returns REED_ERR_DAMAGED with the result. */
REED_CHECK reed_status reed_recover(reed_operation *operation, const reed_open_options *login,
                                    const reed_recover_options *options, reed_recover_result **out);

/* The new stores, as in reed_init_options. `data_store` may be the repository's own directory. */
typedef struct {
    size_t struct_size;
    const char *data_store;
    const char *key_store;
    reed_strings dispersed_over;
    uint64_t need;
} reed_move_options;

typedef struct {
    uint64_t files_copied, bytes_copied;
    uint64_t files_removed; /* from the old stores */
} reed_move_result;

/* Moves the repository to empty stores, and empties the old ones. `login` is an admin's, and names the
 * repository's directory. Others may work until nearly the end. From then on they can enter nothing until
 * they open the repository again. If it is cut short, the same call finishes it. */
REED_CHECK reed_status reed_move(reed_operation *operation, const reed_open_options *login,
                                 const reed_move_options *options, reed_move_result **out);
