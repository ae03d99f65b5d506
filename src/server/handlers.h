/* A handler for each operation. It runs after authorize has agreed, decodes the request, does the work, and
 * appends to the reply. It may be run again for the same request, and a client may repeat a request. */
#pragma once

#include "server/request.h"

typedef status handler(server_request *request);

handler handle_get_rosters, handle_put_roster;            /* rosters.c */
handler handle_get_keyring, handle_put_keyrings;          /* keyrings.c */
handler handle_get_derivation, handle_put_derivation;     /* keyrings.c */
handler handle_list_vaults, handle_vault_info;            /* vaults.c */
handler handle_get_records, handle_get_state;             /* vaults.c */
handler handle_list_vault_page, handle_find_vaults;       /* vaults.c */
handler handle_create_vault, handle_put_record;           /* records.c */
handler handle_have;                                      /* upload.c */
handler handle_put_packages;                              /* put_packages.c */
handler handle_put_objects;                               /* put_objects.c */
handler handle_commit, handle_commit_in_place;            /* commit.c */
handler handle_get_packages, handle_get_objects;          /* fetch.c */
handler handle_list_snapshots;                            /* snapshots.c */
handler handle_forget;                                    /* forget.c */
handler handle_delete_vault, handle_undelete_vault;       /* deleted_vaults.c */
handler handle_undelete, handle_hold;                     /* holds.c */
handler handle_list_kept, handle_count_kept;              /* kept_listing.c */
handler handle_old_objects, handle_reseal, handle_retire; /* reseal.c */
handler handle_prune, handle_prune_to_limit;              /* prune.c */
handler handle_purge;                                     /* purge.c */
handler handle_check;                                     /* check.c */
handler handle_stats, handle_totals;                      /* stats.c */
handler handle_get_substitutions, handle_retire_packages; /* substitutions.c */
handler handle_report_bad, handle_list_suspects;          /* suspects.c */
handler handle_get_suspensions, handle_put_suspension;    /* suspensions.c */
handler handle_get_access_log;                            /* access_log/reading.c */
handler handle_begin_wrapping, handle_end_wrapping;       /* data_rekey.c */
handler handle_plan_wrapping, handle_list_unwrapped;      /* unwrapped.c */
handler handle_put_wrapped, handle_confirm_wrapped;       /* put_wrapped.c */
handler handle_list_mirrors;                              /* mirror/notes.c */
handler handle_get_fallbacks, handle_list_fallbacks;      /* fallbacks/requests.c */
handler handle_get_fallback_state, handle_end_fallbacks;  /* fallbacks/requests.c */
