/* POSIX ACLs in the form that Linux keeps them in: as the values of two extended attributes. A snapshot
 * stores those values as they are. */
#pragma once

#include "base/bytes.h"

/* The access ACL governs the file itself. A directory's default ACL is inherited by what is made in it. */
typedef enum { ACL_ACCESS, ACL_DEFAULT, ACL_KINDS } acl_kind;
const char *acl_xattr_name(acl_kind kind);
/* Whether this is the name of the attribute that holds that ACL. */
bool is_acl_xattr(span name, acl_kind kind);

/* Whom a rule is for. The numbers are the stored ones. */
typedef enum {
    ACL_TAG_OWNER = 1,
    ACL_TAG_USER = 2,
    ACL_TAG_OWNING_GROUP = 4,
    ACL_TAG_GROUP = 8,
    ACL_TAG_MASK = 16,
    ACL_TAG_OTHER = 32,
} acl_tag;

enum { ACL_ALL_PERMISSIONS = 7 };
#define ACL_NO_ID UINT32_MAX

typedef struct {
    uint32_t tag;
    uint32_t permissions; /* read, write and execute, as in one digit of a mode */
    uint32_t id;          /* of the user or the group, if the rule names one */
} acl_rule;
typedef VEC(acl_rule) acl_rules;

static inline bool acl_rule_names_someone(const acl_rule *rule) {
    return rule->tag == ACL_TAG_USER || rule->tag == ACL_TAG_GROUP;
}

/* False, with no rules, if the value is not an ACL. The caller frees `out->at`. */
bool acl_decode(span value, acl_rules *out);
/* Where several rules are for one user or group, leaves one that allows only what all of them did. */
void acl_merge_repeats(acl_rules *rules);
/* Sorts the rules as the kernel requires, and appends the attribute's value. */
void acl_encode(acl_rules *rules, buf *out);

/* The mode of a file that has this access ACL: Linux shows the mask in the group's bits. */
uint32_t acl_mode_with(span value, uint32_t mode);
/* The widest mode that gives nobody more than the access ACL did, for a reader that drops the ACL. */
uint32_t acl_mode_without(span value, uint32_t mode);
/* The group's bits of a mode that stand for what the ACL gives the owning group. */
uint32_t acl_owning_group_bits(span value);
