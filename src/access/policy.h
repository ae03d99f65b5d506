/* Access trees over members and attributes. */
#pragma once

#include "access/roster.h"

enum { POLICY_MAX_LEAVES = 20000, POLICY_MAX_NESTING = 64 };
#define POLICY_MAX_TEXT (4 * MIB)

/* A gate is satisfied if `threshold` of its children are. A leaf has no threshold; it has an attribute, or
 * else a member's id. Its version is the attribute's, or the member's slot, when the policy was last brought
 * up to date. */
typedef struct {
    uint32_t threshold, children;
    char *attribute;
    uint32_t member, version;
} policy_node;

/* In pre-order. The empty policy admits nobody. */
typedef VEC(policy_node) policy;
void policy_free(policy *p);

typedef enum { POLICY_READERS, POLICY_WRITERS } policy_use;
/* ERR_USAGE shows the line, the column and the place. */
STATUS policy_parse(const char *text, const team_roster *r, policy_use use, policy *out);
void policy_print(const policy *p, const team_roster *r, buf *out);

void policy_write(const policy *p, buf *out);
void policy_read(reader *in, policy *p);

/* By the member's attributes today, whatever the versions. */
bool policy_admits(const policy *p, const member *m);
/* Whether every leaf has its newest version, and every member in it is active. */
bool policy_is_current(const policy *p, const team_roster *r);
/* A copy with the newest versions. Members who left count as false, and drop out. */
policy policy_renewed(const policy *p, const team_roster *r);
/* A copy that also admits the member. */
policy policy_or_member(const policy *p, const member *m);

/* The names that ABE knows leaves by. The caller frees them. */
char *label_of_member(const team_roster *r, uint32_t id, uint32_t slot);
char *label_of_attribute(const char *attribute, uint32_t version);
void policy_append_abe(const policy *p, const team_roster *r, abe_tree *tree);
