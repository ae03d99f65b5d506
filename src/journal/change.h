/* A change: one step from one state of the catalog to the next. An entry holds changes back to back, and
 * every catalog that applies them in order comes to have the same rows. docs/format-journal.md has the
 * bytes. */
#pragma once

#include "format/layout.h"

/* These numbers are stored. Each comment names the fields that the kind has. */
typedef enum {
    CHANGE_START = 1,  /* tag, number: the image that starts a line, and how many parts it has */
    CHANGE_UPLOAD = 2, /* see upload.h */
    CHANGE_BLOB =
        3, /* blob, name, vault, flag, epoch, size, amount: a new blob. The flag says that it is wrapped */
    CHANGE_MOVE = 4,      /* serial, old_blob, old_size, blob, offset, size, checksum: a piece's new place */
    CHANGE_LOSS = 5,      /* serial, vault, old_blob, old_size: a piece has no place any more */
    CHANGE_DROP_BLOB = 6, /* blob, name: it is about to be deleted */
    CHANGE_STRAY = 7,     /* name: so is this blob, which was never entered and now never may be */
    CHANGE_DELETED = 8,   /* name: its deletion is done */
    CHANGE_COMMIT = 9,  /* serial, hash, vault, summary, signer, member, token: a new snapshot ends its run */
    CHANGE_FORGET = 10, /* hash: of a snapshot */
    CHANGE_FILE = 11,   /* name, hash, tag: a small file is current */
    CHANGE_DISCARD = 12, /* name, tag: both copies of a small file are about to be deleted */
    CHANGE_VAULT = 13,   /* serial, hash, name: a new vault */
    CHANGE_RECORD =
        14, /* hash, epoch, flag, signer, size: a vault's next record. The flag begins an active rekey */
    CHANGE_REKEY_END = 15, /* hash: of the vault */
    CHANGE_ROSTER = 16,    /* number: of the next roster */
    CHANGE_OUTDATED =
        17, /* vault: that roster took a right on it away, so nothing more may be sealed to its key */
    CHANGE_ABANDON = 18,      /* vault, time: the runs that have been silent since then are over */
    CHANGE_DROP_OBJECT = 19,  /* serial, vault, old_blob, old_size */
    CHANGE_DROP_CLAIM = 20,   /* serial, vault, member, size, flag: with the flag, it passes to no member */
    CHANGE_DROP_PACKAGE = 21, /* serial, old_blob, old_size */
    CHANGE_SUSPECT =
        22, /* flag, vault, items: these serials are suspect. The flag says that they are objects */
    CHANGE_CLEAR_SUSPECT = 23, /* flag, vault, serial */
    CHANGE_USED = 24,          /* vault, amount: bytes that count towards its quota */
    CHANGE_RETIRE =
        25, /* flag, serial, vault, amount: the vault retires a package, or without the flag takes it back */
    CHANGE_END_RUN = 26, /* vault, member, token: a run ends without a snapshot */
    CHANGE_WRAP = 27,    /* serial, package, vault, blob, offset, size, checksum: a vault's wrapped copy */
    CHANGE_DATA_REKEY =
        28, /* vault, epoch, flag: its latest data rekey. The flag says that it is unfinished */
    CHANGE_SUSPENSION = 29, /* signer, amount, items: a statement about that slot, with its ordinal */
    CHANGE_MARK = 30, /* hash, flag, signer, time, amount, token: a snapshot's or a vault's deletion_mark */
    CHANGE_HOLD = 31, /* hash, signer, flag, time, items: a hold, with the flag an admin's, and its reason */
    CHANGE_RELEASE = 32,      /* hash, signer: that hold ends */
    CHANGE_COPY = 33,         /* serial, copy: a second piece keeps that one's bytes */
    CHANGE_FALLBACK = 34,     /* vault, number, serial, copy, time, entry, amount: the number is its kind */
    CHANGE_END_FALLBACK = 35, /* vault, number, serial, copy */
    CHANGE_CLOSE = 36,        /* none: the repository is moving; see closing.h */
    CHANGE_KIND_END,
} change_kind;

/* The fields that a kind does not have are zero. `token` and `items` are borrowed. */
typedef struct {
    change_kind kind;
    int64_t serial, vault, member, summary, package, copy, blob, old_blob;
    int64_t checksum, time, amount;
    uint32_t offset, size, old_size, epoch, number, signer, entry;
    uint64_t tag;
    bool flag;
    digest hash;
    blob_name name;
    span token, items;
} change;

void change_encode(const change *c, buf *out);

typedef status change_visitor(void *context, const change *c);
/* Visits encoded changes in order. ERR_NEWER at one of an unknown kind, and ERR_DAMAGED at a malformed one.
 */
STATUS changes_each(span encoded, change_visitor *visit, void *context);
/* Fails as that would, so that a caller can apply all the changes or none. */
STATUS changes_validate(span encoded);
