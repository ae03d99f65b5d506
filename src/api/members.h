/* What the public functions for members and for services share. */
#pragma once

#include "client/admin/affected_vaults.h"

struct reed_enrollment {
    enrollees enrollees;
    member_kind kind;
    strings attributes;
    int64_t expires; /* of guests; 0 for never */
    char *address;   /* of a service; otherwise NULL */
};
reed_enrollment_result *enrollment_result_new(const reed_enrollment *enrollment);

typedef enum { LIST_ACTIVE_MEMBERS, LIST_MEMBERS_WITH_REVOKED, LIST_SERVICES } member_selection;
reed_members *members_result_new(const team_roster *roster, member_selection selection);
