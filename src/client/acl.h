/* The names of those in a POSIX ACL, and ACLs in tar archives, converted from and to the values of their
 * extended attributes. */
#pragma once

#include "format/entry.h"
#include "os/acl.h"

#include <archive_entry.h>

static inline account_kind acl_rule_kind(const acl_rule *rule) {
    return rule->tag == ACL_TAG_GROUP ? ACCOUNT_GROUP : ACCOUNT_USER;
}
/* Adds to an entry's `acl_names`. An empty name is left out. */
void acl_names_add(buf *list, const acl_rule *rule, span name);

/* It borrows from an entry's `acl_names`. The caller frees `at`. */
typedef VEC(acl_name) acl_name_index;
acl_name_index acl_name_index_of(span acl_names);
/* Empty if the rule names nobody, or the name is unknown. */
span acl_name_of(const acl_name_index *names, const acl_rule *rule);

/* Appends the attribute's value, or nothing if the member has no such ACL, and adds its names to `names`.
 * False if it has no number for a user or a group that is unknown here, whose rule is then left out. */
bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value, buf *names);
/* Appends the ACL as a pax record. False if the attribute is no ACL. */
bool acl_to_pax(span name, span value, const acl_name_index *names, buf *records);
