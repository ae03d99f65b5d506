/* What a dispersal knows of its sites: who they are by their labels, and whether they answer.
 *
 * Here a site's number is its place among the addresses, which may differ from one machine to the next. Which
 * share it holds is in its label. */
#pragma once

#include "format/site_label.h"
#include "store/dispersal/calls.h"

typedef enum {
    SITE_AWAY,     /* it does not answer, or has just failed */
    SITE_BLANK,    /* it has no label */
    SITE_GARBLED,  /* its label is damaged */
    SITE_FOREIGN,  /* it is another dispersal's, or has the same label as an earlier site */
    SITE_OUTDATED, /* it has missed a change of the arrangement, so only its shares are of use */
    SITE_CURRENT,
} site_state;

/* What is known at one moment. */
typedef struct {
    arrangement all; /* its generation is 0 if no label was found */
    size_t count;
    site_state states[MAX_SITES];
    site_label labels[MAX_SITES];
    site_set labelled; /* those that have been seen with a label of this dispersal, even if they are away */
    site_set current;
    site_set filling;
    site_set slow;      /* or bad */
    size_t decider;     /* NO_SITE unless it is current, and has taken over */
    double hedge_delay; /* after which a read is worth asking another site for */
} site_view;
#define NO_SITE SIZE_MAX
site_set sites_in_state(const site_view *view, site_state state);

typedef struct {
    char *url;
    site_link *link;
    call_group greeting; /* reads the label */
    bool was_greeted;
    double greet_again_at;
    status_saved trouble; /* why it has no label, or is away */
    bool has_label, is_away;
    site_label label;
    double slow_until;
    bool has_given_bad_bytes; /* so others are read first for good */
} site;

typedef struct {
    store base;
    size_t count;
    /* These two are zero until it is open, and then never change. */
    share_code code;
    digest id;

    atomic_bool has_upload_limit;
    pthread_mutex_t lock; /* of all below */
    site sites[MAX_SITES];
    double usual_read_seconds;
    site_set behind;       /* the shares whose sites are known to have missed a write */
    double behind_read_at; /* 0 if the decider has not been asked yet */
} dispersal;

/* How many sites must take a write: enough to read it back, and a majority. */
static inline size_t write_quorum(share_code code) {
    return GREATER(code.need, code.count / 2 + 1);
}
/* Any set of this many sites has one of those that took a write. */
static inline size_t read_quorum(share_code code) {
    return code.count - write_quorum(code) + 1;
}

/* How long a site may keep the others waiting for a small answer before it counts as away. */
double site_patience(void);

typedef enum {
    VIEW_TO_READ,  /* waits for no site if enough are known */
    VIEW_OF_ALL,   /* gives each site the time to answer its first greeting */
    VIEW_TO_WRITE, /* the same, and waits longer if too few have answered for a write */
    VIEW_AFRESH,   /* reads every label again */
} view_purpose;
/* It fails only if the operation is cancelled, or if the labels are of a newer reed. */
STATUS sites_view(dispersal *d, view_purpose purpose, site_view *out);

/* It counts as away until it answers a later greeting. The status message says why. */
void site_note_failure(dispersal *d, size_t number);
/* The same for each site that is still pending in the group. */
void sites_note_silence(dispersal *d, const call_group *group);
/* Others are read first for a while. */
void sites_note_slow(dispersal *d, site_set sites);
/* The same for good, with a warning the first time. */
void site_note_bad_bytes(dispersal *d, size_t number, const char *name);
void sites_note_read_time(dispersal *d, double seconds);

/* One sentence on why a site is not current. The caller frees it. */
char *site_describe(dispersal *d, const site_view *view, size_t number);
/* Appends that for all such sites. */
void sites_describe(dispersal *d, const site_view *view, buf *out);

/* For the work of a call. Each falls back to the label's spare copy, or writes that too. */
STATUS label_get(store *s, site_label *out);
STATUS label_put(store *s, const site_label *label);
/* Looks for a copy that is missing or damaged while the other is good, and may put it again. */
STATUS label_check(store *s, bool mends, bool *has_bad_copy);
