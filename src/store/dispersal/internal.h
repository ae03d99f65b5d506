/* The parts of a dispersed store, for the files of this folder. */
#pragma once

#include "store/dispersal/dispersal.h"
#include "store/dispersal/sites.h"

/* No blob that is copied whole is larger. */
#define MAX_COPY_BYTES (256 * MIB)

/* A new one, which has contacted no site yet. In store.c. */
NONNULL dispersal *dispersal_new(const strings *urls);

/* Containers and packs are cut into shares. All else is copied whole. */
bool is_cut_into_shares(const char *name);

/* Whether a whole copy counts although the decider lacks it. `holders` have it, and `deniers` have said that
 * they do not. What fewer sites have is left over: from a deletion that one of them missed, or from a put
 * that never counted. */
bool counts_without_decider(const site_view *view, site_set holders, site_set deniers);

/* Simple calls, in site_work.c. A get fills the call's bytes, and a put takes them. */
NONNULL site_call *get_call_new(dispersal *d, size_t number, const char *name, size_t max);
NONNULL site_call *put_call_new(dispersal *d, size_t number, const store_upload *upload);
/* The put then fails if the store no longer has the label of that site. */
void put_call_expect(site_call *call, const site_label *label);
NONNULL site_call *remove_call_new(dispersal *d, size_t number, const char *name);
/* Waits for all of the group. Once `enough` calls have ended, one that is silent for `patience` is left
 * pending, and its site is away. */
STATUS await_group(dispersal *d, call_group *group, size_t enough, double patience);
/* The patience for a whole blob. A site on a slow line is not away, and an upload limit makes any line slow.
 */
double transfer_patience(const dispersal *d);
/* Those of the group that have ended with that status. */
site_set ended_with(const call_group *group, status code);
/* Says what cannot be done, and what is wrong with each site that is not current. */
STATUS fail_for_lack_of_sites(dispersal *d, const site_view *view, status code, const char *what);

/* Reading shares, in read_shares.c. */
STATUS shares_read(dispersal *d, const char *name, uint64_t offset, const store_stretch *stretches,
                   size_t count);
STATUS shares_get(dispersal *d, const char *name, size_t max, buf *out);
STATUS shares_size(dispersal *d, const char *name, uint64_t *size);

/* Reading whole copies, in read_copies.c. */
STATUS copies_get(dispersal *d, const char *name, size_t max, buf *out);

/* Writing, in write.c. */
STATUS sites_put(dispersal *d, const store_upload *upload);
STATUS sites_remove(dispersal *d, const char *name);
/* Puts each of these sites' share or copy, and fails unless all take it. */
STATUS sites_put_on(dispersal *d, const site_view *view, site_set sites, const store_upload *upload);
/* Fails, saying what to do, unless the decider and enough others are there. */
STATUS view_to_write(dispersal *d, site_view *view);

/* The notes on the decider that say which sites have missed a write, in behind.c. */
STATUS note_missed_sites(dispersal *d, const site_view *view, site_set took_it);
STATUS read_missed_shares(dispersal *d, const site_view *view, site_set *shares);
/* With this in place of a share's number, a note says that a repair has not finished. */
enum { REPAIR_NOTE = MAX_SITES };
STATUS put_note(dispersal *d, size_t decider, size_t share);
STATUS remove_note(dispersal *d, size_t decider, size_t share);

/* Listing, in list.c. */

/* What the sites have under one name. */
typedef struct {
    const char *name;
    site_set holders;
    site_set answered; /* the sites that were listed */
    uint64_t sizes[MAX_SITES];
    int64_t modified;
    double listed_at; /* when the listings had ended, on the monotonic clock */
} holding;
typedef status holding_visitor(void *context, const holding *held);
/* Visits each name that any of those sites has, but for labels and notes. */
STATUS sites_list(dispersal *d, const site_view *view, site_set sites, const char *prefix,
                  holding_visitor *visit, void *context);
/* Whether a listing of the dispersal shows it, and with which size. */
bool holding_is_listed(const site_view *view, const holding *held, uint64_t *size);
STATUS sites_list_page(dispersal *d, store_listing *listing);
