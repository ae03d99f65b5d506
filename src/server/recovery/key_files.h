/* Finding out which key files are current, for the start of a line. */
#pragma once

#include "server/recovery/known.h"

typedef struct {
    digest hash;
    char name[NAME_SIZE];
    uint32_t newest_epoch; /* 0 if its creation was cut short */
    bool is_deleted;
} surveyed_vault;

/* It starts zeroed. */
typedef struct {
    team_roster *roster; /* the newest */
    VEC(surveyed_vault) vaults;
    /* The files that a known row names, and those that verify. The second kind have no tag yet. A file that
     * does not verify is left where it is, without a spare: the journal must not vouch for what may be rot.
     */
    small_files files;
    strings junk;                 /* files beyond the end of a chain that do not continue it */
    strings revived;              /* authorities that were discarded, and are there again */
    uint64_t lost_records;        /* each has had a warning */
    bool has_news;                /* a roster, a record or an authority that was not known */
    status_saved passing_failure; /* the disk could not deliver a file that has no row */
} key_survey;
void key_survey_free(key_survey *survey);

/* With `needs_all_rosters`, ERR_DAMAGED unless every roster is there and follows the one before. */
STATUS survey_keys(known_state *known, bool needs_all_rosters, key_survey *out);
