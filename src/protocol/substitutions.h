/* Operations 30 and 31: reading substitutions, and retiring the packages that they stand in for.
 * protocol/messages.h has the conventions. */
#pragma once

#include "protocol/reading.h"
#include "protocol/writing.h"

typedef struct {
    digest vault;
    digest after;     /* the id of the last one on the page before; zeros for the first page */
    id_list packages; /* empty for all of the vault's substitutions */
} get_substitutions_request;
void get_substitutions_request_encode(const get_substitutions_request *request, buf *out);
STATUS get_substitutions_request_decode(const message *request, get_substitutions_request *out);

typedef struct {
    bool has_more;
    have_reply packages;       /* the state of each package that was asked about */
    id_list replaced;          /* the package that each object stands in for, even if the object is lost */
    get_objects_reply objects; /* in the order of their ids. It also has the reply's storage */
} get_substitutions_reply;
void get_substitutions_reply_free(get_substitutions_reply *reply);
/* Makes room for pieces of `total_bytes` in all, which the caller fills in through the writer. */
piece_writer get_substitutions_reply_encode(const get_substitutions_reply *reply, size_t total_bytes,
                                            buf *out);
STATUS get_substitutions_reply_decode(span bytes, size_t packages_sent, get_substitutions_reply *out);

enum { RETIRE_MAX_PACKAGES = 2048 };

typedef struct {
    digest vault;
    run_token token; /* of the run that uploaded the substitutions, which ends here */
    /* The vault as the caller saw it when it found what is in use: */
    uint64_t damage;
    digest snapshots;      /* what snapshot_set_digest gives for all its snapshots */
    id_list substitutions; /* each places all that is in use of its package */
} retire_packages_request;
void retire_packages_request_encode(const retire_packages_request *request, buf *out);
STATUS retire_packages_request_decode(const message *request, retire_packages_request *out);
/* Sorts the ids. */
digest snapshot_set_digest(digests *ids);

typedef struct {
    uint64_t damage;         /* the vault's count afterwards */
    uint64_t released_bytes; /* the size of the packages that were not retired before */
} retire_packages_reply;
void retire_packages_reply_encode(const retire_packages_reply *reply, buf *out);
STATUS retire_packages_reply_decode(span bytes, retire_packages_reply *out);
