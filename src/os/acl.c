#include "os/acl.h"

#include "os/xattr.h"

#include <sys/stat.h>

/* A value is a 32-bit version and then the rules. Each has a 16-bit tag, 16 bits of permissions and an id. */
enum { ACL_XATTR_VERSION = 2, RULE_BYTES = 8, TAG_BITS = 16 };
/* Where the group's bits lie in a mode. */
enum { GROUP_SHIFT = 3 };

const char *acl_xattr_name(acl_kind kind) {
    return kind == ACL_ACCESS ? "system.posix_acl_access" : "system.posix_acl_default";
}

bool is_acl_xattr(span name, acl_kind kind) {
    return span_equal(name, span_text(acl_xattr_name(kind)));
}

bool acl_decode(span value, acl_rules *out) {
    reader in = reader_of(value);
    if (rd_u32(&in) != ACL_XATTR_VERSION || in.n > XATTR_MAX_VALUE)
        return false;
    while (in.n >= RULE_BYTES) {
        uint32_t tag_and_permissions = rd_u32(&in);
        acl_rule *rule = vec_push(out);
        rule->tag = tag_and_permissions & UINT16_MAX;
        rule->permissions = (tag_and_permissions >> TAG_BITS) & ACL_ALL_PERMISSIONS;
        rule->id = rd_u32(&in);
    }
    return true;
}

static int compare_rules(const void *a, const void *b) {
    const acl_rule *x = a, *y = b;
    if (x->tag != y->tag)
        return ORDER(x->tag, y->tag);
    return ORDER(x->id, y->id);
}

void acl_merge_repeats(acl_rules *rules) {
    vec_sort(rules, compare_rules);
    size_t kept = 0;
    vec_each (rule, rules) {
        if (kept && compare_rules(&rules->at[kept - 1], rule) == 0)
            rules->at[kept - 1].permissions &= rule->permissions;
        else
            rules->at[kept++] = *rule;
    }
    rules->n = kept;
}

void acl_encode(acl_rules *rules, buf *out) {
    vec_sort(rules, compare_rules);
    buf_u32(out, ACL_XATTR_VERSION);
    vec_each (rule, rules) {
        buf_u32(out, rule->tag | (rule->permissions << TAG_BITS));
        buf_u32(out, rule->id);
    }
}

uint32_t acl_mode_with(span value, uint32_t mode) {
    AUTO_FREE acl_rules rules = {0};
    acl_decode(value, &rules);
    vec_each (rule, &rules)
        if (rule->tag == ACL_TAG_MASK)
            mode = (mode & ~(uint32_t)S_IRWXG) | (rule->permissions << GROUP_SHIFT);
    return mode;
}

/* Without the ACL, a named user falls among the file's group or the others, and the members of a named
 * group fall among the others. */
uint32_t acl_mode_without(span value, uint32_t mode) {
    uint32_t mask = (mode & acl_mode_with(value, mode) & S_IRWXG) >> GROUP_SHIFT;
    uint32_t group = mask;
    uint32_t others = mode & S_IRWXO;
    AUTO_FREE acl_rules rules = {0};
    acl_decode(value, &rules);
    vec_each (rule, &rules) {
        if (rule->tag == ACL_TAG_OWNING_GROUP || rule->tag == ACL_TAG_USER)
            group &= rule->permissions;
        if (acl_rule_names_someone(rule))
            others &= rule->permissions & mask;
    }
    return (mode & ~(uint32_t)(S_IRWXG | S_IRWXO)) | (group << GROUP_SHIFT) | others;
}

uint32_t acl_owning_group_bits(span value) {
    AUTO_FREE acl_rules rules = {0};
    acl_decode(value, &rules);
    vec_each (rule, &rules)
        if (rule->tag == ACL_TAG_OWNING_GROUP)
            return rule->permissions << GROUP_SHIFT;
    return 0;
}
