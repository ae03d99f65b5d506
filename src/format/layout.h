/* The names of the blobs in a repository's stores. No other code builds or parses one.
 * docs/format.md has the table of names. */
#pragma once

#include "base/bytes.h"

/* A name, or a prefix of names, returned by value. `f(x).s` is valid until the end of the full expression. */
typedef struct {
    char s[192];
} blob_name;

typedef enum {
    BLOB_FOREIGN, /* not a name that reed gives */
    BLOB_AUTHORITY,
    BLOB_ROSTER,
    BLOB_KEYRING,
    BLOB_DERIVATION,
    BLOB_RECORD,
    BLOB_STATE,
    BLOB_CONTAINER,
    BLOB_PACK,
    BLOB_WRAPPED, /* a wrapped container */
    BLOB_SNAPSHOT,
    BLOB_PROBE,
    BLOB_ENTRY,
    BLOB_HASHED_ENTRY, /* in a repository with a single writer */
    BLOB_START,        /* a part of the image that starts a line of the journal */
    BLOB_CHECKPOINT,   /* a part of one */
    BLOB_ACCESS_BATCH,
    BLOB_ACCESS_DRAFT,
    BLOB_MIRROR_HEAD,
    BLOB_MIRROR_NOTE,
    BLOB_SITE_LABEL,
    BLOB_MISSED_NOTE, /* that a site of a dispersal has missed a write */
    BLOB_RESERVE,
    BLOB_CONFIG,
} blob_kind;

/* Building names. */

blob_name layout_authority(uint32_t number);
blob_name layout_roster(uint32_t number);
blob_name layout_keyring(uint32_t roster_number, const digest *hash);
blob_name layout_derivation(uint32_t slot);
blob_name layout_record(const digest *vault, uint32_t epoch);
blob_name layout_state(const digest *vault, uint32_t epoch, const digest *hash);
blob_name layout_snapshot(const digest *vault, const digest *id);
/* `hash` is NULL unless the repository has a single writer. */
blob_name layout_entry(uint32_t number, const digest *hash);
/* `kind` is BLOB_START or BLOB_CHECKPOINT, `entry` is a number, and `tag` tells rival images apart. */
blob_name layout_image_part(blob_kind kind, uint32_t entry, uint64_t tag, uint32_t part);
blob_name layout_access_batch(uint32_t number);
blob_name layout_access_draft(uint64_t tag);
blob_name layout_mirror_head(uint32_t entry, uint64_t tag);
blob_name layout_mirror_note(const digest *hash_of_address);
blob_name layout_site_label(void);
blob_name layout_missed_note(uint32_t share);
blob_name layout_reserve(void);
blob_name layout_config(void);
/* The two files beside `config` that name the old and the new stores while a move is under way. */
typedef enum { MOVE_FROM, MOVE_TO } move_end;
blob_name layout_move_note(move_end end);
/* In the stores that a move is filling. It has the id of the repository. */
blob_name layout_move_claim(void);
/* These have a random part, so each call gives a name that was never used. */
blob_name layout_new_container(void);
blob_name layout_new_pack(const digest *vault, uint32_t epoch);
blob_name layout_new_wrapped(const digest *vault, uint32_t epoch);
blob_name layout_new_probe(void);
/* The name of a wrapped container, with the size in place of the end of its random part. */
blob_name layout_with_size(blob_name name, uint32_t size);
/* Where a blob goes when it is set aside. It also takes a prefix. */
blob_name layout_damaged(const char *name);
/* Where the second copy of a blob lies. It also takes a prefix. */
blob_name layout_spare(const char *name);
/* The same for a copy that is put before it is decided whose bytes get the name. The tag is not 0. */
blob_name layout_tagged_spare(const char *name, uint64_t tag);
/* A name from a listing or the catalog, by value. One that does not fit is cut short. */
blob_name layout_copy(const char *name);

/* The prefix under which all blobs of a kind lie. For the kinds that belong to a vault, `vault` narrows it to
 * that vault's. Without a vault, records and states have the same prefix. Probes have the empty one. */
blob_name layout_prefix(blob_kind kind, const digest *vault);
/* The prefix of all key files. */
blob_name layout_key_files(void);
/* A store with a blob under any of these holds a repository. */
enum { LAYOUT_ROOT_COUNT = 6 };
extern const char *const layout_roots[LAYOUT_ROOT_COUNT];
/* Every blob of a live repository lies under one of these, but for `config`, the reserve and probes. */
enum { LAYOUT_FOLDER_COUNT = 12 };
extern const char *const layout_folders[LAYOUT_FOLDER_COUNT];
/* The prefixes into which that of the containers divides. */
enum { LAYOUT_CONTAINER_FOLDERS = 256 };
blob_name layout_container_folder(uint32_t number);

/* Parsing names. All of these take any string. */

typedef struct {
    blob_kind kind;
    bool set_aside; /* it lies under damaged/ */
    bool is_spare;
    digest vault;    /* of a record, state, pack, wrapped container or snapshot */
    uint32_t number; /* of an authority, roster, entry or batch; a keyring's roster; a derivation's slot; else
                        the epoch */
    digest hash;     /* of a keyring, state or entry; a snapshot's id */
    uint64_t tag;    /* of an image, a probe, a draft or a tagged spare */
    uint32_t part;   /* of an image */
} parsed_name;
/* BLOB_FOREIGN, with all else zero, unless the name is exactly one that the functions above build. */
parsed_name layout_parse(const char *name);

/* Key files and the roots of snapshots, which entries name and which have a tagged spare. */
bool layout_is_small_file(blob_kind kind);
/* The name of the blob that this is a spare copy of. Any other name stays as it is. */
blob_name layout_original(const char *name);
/* False for what lies in the data store: containers, packs, the first copies of roots, and what was set
 * aside. */
bool layout_is_in_key_store(const char *name);

/* People copy and move blobs by hand, and clean-up must also find leftovers. So the following look at only a
 * part of a name. */

/* Whether it lies under the prefix of that kind. */
bool layout_is_under(const char *name, blob_kind kind);
/* Whether it lies among the containers, wrapped or not, or among the packs. */
bool layout_holds_pieces(const char *name);
/* Whether it is a copy of the authority, which outsiders should not even read. */
bool layout_is_private(const char *name);
/* Whether it is a label or a note, which a site of a dispersal keeps for itself. */
bool layout_is_of_one_site(const char *name);
/* Whether it has no dot and fits a blob_name. Notes, editors' copies and unfinished puts fail this. */
bool layout_could_be_blob(const char *name);
/* Whether it has no dot, and ends as the name of a container or a pack does. */
bool layout_has_random_ending(const char *name);
/* The number with which its last component starts, or 0 if there is none. Unlike layout_parse it also
 * reads unfinished puts. So whoever deletes all below an epoch deletes those too, and any foreign name. */
uint64_t layout_leading_number(const char *name);
/* The hash that ends the name of a snapshot, keyring or state. False if there is none. */
bool layout_trailing_hash(const char *name, digest *out);
/* What a store appends to a name while it writes the blob. Each call gives another. */
blob_name layout_new_unfinished_suffix(void);
/* The length of the name that an unfinished put was meant to get, or SIZE_MAX if this is no unfinished put.
 * It is for stores; everyone else learns it from their listing. */
size_t layout_unfinished_stem(const char *name);

/* A cursor is a place in the order of a vault's packs: an epoch, and the start of the random part. */

/* Before all packs of that epoch. */
uint64_t layout_cursor_of_epoch(uint32_t epoch);
/* At that pack, which was sealed in `epoch`. */
uint64_t layout_cursor_of_pack(const char *name, uint32_t epoch);
/* Sorts after the names of the packs before the cursor, and before all others. */
blob_name layout_name_at_cursor(const digest *vault, uint64_t cursor);
