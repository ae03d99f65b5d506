/* Who is suspended, as any member sees it. client/admin/suspend.h changes that. */
#pragma once

#include "access/suspension.h"
#include "client/session.h"

/* The current statement of each active slot that has one, in the order of the slots. */
typedef struct {
    suspension *at;
    size_t n, cap;
    bool is_unsupported; /* the server is of release 1.0, and so the list is empty */
} suspensions;
void suspensions_free(suspensions *list);

/* Replaces the list. It refreshes the session if the roster has changed meanwhile. */
STATUS suspensions_fetch(session *s, suspensions *out);
/* NULL if the slot has no statement. */
const suspension *suspensions_find(const suspensions *list, uint32_t slot);
/* NULL unless the slot is suspended. */
const suspension *suspensions_find_holding(const suspensions *list, const team_roster *roster, uint32_t slot);

/* Whether it is the first step of a change of the roster, which is under way or was cut short. */
bool suspension_awaits_change(const suspension *held);
/* Says why the member is suspended, and what to do about it. The caller frees it. */
char *suspension_advice(const suspension *held, const team_roster *roster);

/* A machine keeps the newest statement that it has seen or signed about each slot, for a promotion. */
void suspension_remember(session *s, const suspension *statement);
/* Appends those, unverified and in no order. */
STATUS suspensions_recall(const last_seen_files *files, suspensions *out);
