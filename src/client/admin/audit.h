/* Who could read which vault and when, from the signed rosters and key records alone. */
#pragma once

#include "client/vault.h"

/* The signed statement that began or ended someone's access. */
typedef struct {
    int64_t time;
    uint32_t signer; /* a slot of the roster */
    bool is_roster;
    uint32_t number; /* of the roster, or the record's epoch; 0 if there is no such event yet */
} audit_event;

/* Access ends when the vault is rekeyed, and not before: until then the member's keys open it. */
typedef struct {
    const vault *v;
    uint32_t member_id;
    audit_event from, until;
} access_period;
typedef VEC(access_period) access_periods;

/* A roster that gave a member new keys. Their periods go on across it. */
typedef struct {
    uint32_t member_id;
    audit_event event;
} key_replacement;
typedef VEC(key_replacement) key_replacements;

/* What is not set lets every period pass. */
typedef struct {
    const char *vault_name;
    const char *member_name;
    bool has_time;
    int64_t time;
} audit_filter;

/* Gives the periods by vault, and then in the order of their beginning. ERR_NOT_FOUND if the filter names a
 * vault that is not in the list, or a member who never was one. `replacements` gets all those of the members
 * whom the filter's name lets pass, the oldest first. */
STATUS audit_vaults(session *s, const vaults *list, const audit_filter *filter, access_periods *out,
                    key_replacements *replacements);
