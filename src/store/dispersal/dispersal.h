/* A store that is dispersed over N others, its sites, of which any K are enough to read.
 *
 * Containers and packs are cut into shares, and all else is copied whole. One site, the decider, settles
 * put-if-absent. A write needs the decider, K sites and a majority. Every site that misses one is noted as
 * behind until a repair. Users of store.h need know none of this; this header is for those who look after the
 * sites. */
#pragma once

#include "format/shares.h"
#include "store/store.h"

/* Checks the addresses and the number that is needed, as far as that takes no contact. `need` may be 0. */
STATUS dispersal_check_plan(const strings *urls, size_t need);
/* Labels unused stores as the sites of a new dispersal. The first decides. */
STATUS dispersal_create(const strings *urls, size_t need, bool has_single_writer);
/* It reads the labels, and succeeds if it finds any. `need` is 0, or what they must say. */
STATUS dispersal_open(const strings *urls, size_t need, store **out);
/* Fails if this plain store is one site of a dispersal, since its blobs would all pass for damaged. */
STATUS refuse_lone_site(store *s);

bool store_is_dispersed(const store *s);

/* These take any store. One that is not dispersed is always whole, and settled. */

/* Appends its own address, or those of its sites. */
void store_addresses(const store *s, strings *out);
/* Asks the sites afresh. It fails, and names the cause, if one is out of use or behind. Nothing may be
 * deleted then, since its replacement may not be on every site. */
STATUS store_require_whole(store *s);
/* The same by what is known already, which seldom takes a request. */
STATUS store_require_whole_lately(store *s);
/* The address of a site that was taken in empty and is not refilled yet, or NULL. */
STATUS store_find_filling_site(store *s, const char **url);
/* Whether a majority and every site in use have the blob. A crash may have cut its put short. */
STATUS store_is_settled(store *s, const char *name, bool *is_settled);

/* What tells a blob's right bytes from others that have good checksums too. */
typedef struct {
    bool (*accepts)(void *context, span bytes);
    void *context;
} blob_test;
/* It borrows the hash. */
blob_test test_of_hash(digest *hash);

/* As store_get, but a dispersal asks its other sites if the test rejects the first answer. The bytes may
 * still be wrong, so the caller verifies them as it would from a plain store. */
STATUS store_get_tested(store *s, const char *name, size_t max, const blob_test *test, buf *out);
/* The same for a whole copy of which nothing is known. A dispersal gives what most of its sites have. */
STATUS store_get_agreed(store *s, const char *name, size_t max, buf *out);

/* The rest takes a dispersed store. A site's number is its place among the addresses. */

share_code dispersal_code(const store *s);
const char *dispersal_url(const store *s, size_t site);

/* Changing the arrangement, in arrange.c. */

typedef struct {
    enum {
        KEEP_DECIDER,      /* it may take over again at the same address */
        DECIDER_IF_LOST,   /* the first site that can takes over, if the decider is out of use */
        PREFER_FIRST_SITE, /* the same, and the very first takes over whenever it is in use */
    } decider;
    bool takes_in_empty_sites;
    bool despite_loss; /* even if too few others are there to refill them */
    bool has_single_writer;
} arrangement_change;
/* Takes outdated sites in again, and makes that change. It does nothing if there is nothing to change. */
STATUS dispersal_rearrange(store *s, const arrangement_change *change);
/* For one that has been emptied. Removes the labels, the notes and whatever a site has missed the deletion
 * of, and names the sites that it cannot reach or change. */
STATUS dispersal_disband(store *s);

/* Comparing the sites, in inspect.c. */

typedef struct {
    site_set good;   /* the sites that have exactly their share or copy of the bytes */
    site_set bad;    /* those in use that have anything else, or nothing */
    site_set rotten; /* those of the bad ones that a listing would not show */
} site_verdicts;

/* Reads the blob from every site, and appends it to `out` as store_get does. If the test, which may be NULL,
 * rejects the bytes, it tries to do without some sites. `verdicts` is zero unless it found the whole blob. */
STATUS dispersal_inspect(store *s, const char *name, size_t max, const blob_test *test, buf *out,
                         site_verdicts *verdicts);
/* Puts the blob's shares or copies on those sites again. */
STATUS dispersal_mend(store *s, const char *name, span bytes, site_set sites);

/* Checking and refilling all of it, in audit.c. */

typedef enum {
    BLOB_IS_NEEDED,
    BLOB_IS_OPTIONAL, /* it is worth having on every site, but no harm is done if it is not */
    BLOB_IS_LEFT_OVER,
} blob_need;

/* What the journal says of a name. The size and the hash are 0 unless they are known. */
typedef struct {
    blob_need need;
    uint64_t size;
    digest hash;
} blob_facts;

/* Its functions may be called on several threads at once. */
typedef struct {
    bool repairs;
    bool may_delete;    /* the left-over copies that most sites lack */
    bool is_incomplete; /* something could not be read before, so no site counts as refilled */
    status (*look_up)(void *context, const char *name, blob_facts *out);
    status (*catch_up)(void *context); /* with whatever the others have changed */
    status (*keep_alive)(void *context);
    void *context;
} site_auditor;

/* What was found of the needed blobs. Zero it to start. */
typedef struct {
    uint64_t bad[MAX_SITES]; /* how many each site still has wrong, or not at all */
    uint64_t mended[MAX_SITES];
    size_t most_lacking; /* of the N shares or copies of any one blob */
} site_tally;
/* Counts one blob. `bad` are the sites to count it against. */
void site_tally_add(site_tally *tally, share_code code, site_set good, site_set bad, site_set mended);

/* A repair calls this before it reads anything. What a site misses from then on is noted anew. */
STATUS dispersal_begin_repair(store *s);
/* Lists every site and holds them against each other, and reads every whole copy. It reads shares only to
 * mend them. After a repair that succeeds, no site that took part is behind. */
STATUS dispersal_audit(store *s, const site_auditor *auditor, site_tally *tally);

typedef struct {
    char *trouble; /* why it is out of use, or NULL */
    bool is_decider;
    bool is_behind; /* it has missed writes, or may have */
} site_condition;
typedef struct {
    site_condition at[MAX_SITES];
} site_conditions;
void site_conditions_free(site_conditions *conditions);
STATUS dispersal_conditions(store *s, site_conditions *out);
