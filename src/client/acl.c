#include "client/acl.h"

#include "client/pax.h"

#include <archive.h>
#include <grp.h>
#include <inttypes.h>
#include <limits.h>
#include <pwd.h>

enum { ACL_XATTR_VERSION = 2, RULE_BYTES = 8 };
enum { ALL_PERMISSIONS = 7, GROUP_SHIFT = 3 };
#define NO_ID UINT32_MAX

static const struct {
    const char *xattr, *pax_key;
    int archive_type;
} kinds[ACL_KINDS] = {
    [ACL_ACCESS] = {"system.posix_acl_access", "SCHILY.acl.access", ARCHIVE_ENTRY_ACL_TYPE_ACCESS},
    [ACL_DEFAULT] = {"system.posix_acl_default", "SCHILY.acl.default", ARCHIVE_ENTRY_ACL_TYPE_DEFAULT},
};

/* Linux's numbers. */
enum { TAG_OWNER = 1, TAG_USER = 2, TAG_OWNING_GROUP = 4, TAG_GROUP = 8, TAG_MASK = 16, TAG_OTHER = 32 };

static const struct {
    uint32_t tag;
    int archive_tag;
    const char *word;
} tags[] = {
    {TAG_OWNER, ARCHIVE_ENTRY_ACL_USER_OBJ, "user"},
    {TAG_USER, ARCHIVE_ENTRY_ACL_USER, "user"},
    {TAG_OWNING_GROUP, ARCHIVE_ENTRY_ACL_GROUP_OBJ, "group"},
    {TAG_GROUP, ARCHIVE_ENTRY_ACL_GROUP, "group"},
    {TAG_MASK, ARCHIVE_ENTRY_ACL_MASK, "mask"},
    {TAG_OTHER, ARCHIVE_ENTRY_ACL_OTHER, "other"},
};

typedef struct {
    uint32_t tag, permissions, id;
} rule;
typedef VEC(rule) rule_list;

const char *acl_xattr_name(acl_kind kind) {
    return kinds[kind].xattr;
}

static bool names_someone(const rule *r) {
    return r->tag == TAG_USER || r->tag == TAG_GROUP;
}

/* False, with no rules, if the value is not an ACL. */
static bool decode(span value, rule_list *out) {
    reader in = reader_of(value);
    if (rd_u32(&in) != ACL_XATTR_VERSION || in.n > 64 * KIB)
        return false;
    while (in.n >= RULE_BYTES) {
        uint32_t word = rd_u32(&in);
        *vec_push(out) =
            (rule){.tag = word & 0xffff, .permissions = word >> 16 & ALL_PERMISSIONS, .id = rd_u32(&in)};
    }
    return true;
}

static int compare_rules(const void *a, const void *b) {
    const rule *x = a, *y = b;
    return x->tag != y->tag ? ORDER(x->tag, y->tag) : ORDER(x->id, y->id);
}

static void encode(rule_list *rules, buf *out) {
    vec_sort(rules, compare_rules);
    buf_u32(out, ACL_XATTR_VERSION);
    vec_each (r, rules) {
        buf_u32(out, r->tag | r->permissions << 16);
        buf_u32(out, r->id);
    }
}

static uint32_t id_of(uint32_t tag, int id, const char *name) {
    /* libarchive reads every larger number as INT_MAX. */
    if (id >= 0 && id < INT_MAX)
        return (uint32_t)id;
    if (!name)
        return NO_ID;
    if (tag == TAG_USER) {
        const struct passwd *user = getpwnam(name);
        return user ? user->pw_uid : NO_ID;
    }
    const struct group *group = getgrnam(name);
    return group ? group->gr_gid : NO_ID;
}

bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value) {
    AUTO_FREE rule_list rules = {0};
    int wanted = kinds[kind].archive_type, type, permissions, tag, id;
    const char *name;
    bool complete = true;
    if (archive_entry_acl_reset(from, wanted) <= 0)
        return true;
    while (archive_entry_acl_next(from, wanted, &type, &permissions, &tag, &id, &name) == ARCHIVE_OK) {
        rule r = {.permissions = (uint32_t)permissions & ALL_PERMISSIONS, .id = NO_ID};
        for (size_t i = 0; i < COUNT(tags); i++)
            if (tags[i].archive_tag == tag)
                r.tag = tags[i].tag;
        if (names_someone(&r))
            r.id = id_of(r.tag, id, name);
        if (names_someone(&r) && r.id == NO_ID)
            complete = false;
        else
            vec_add(&rules, r);
    }
    encode(&rules, value);
    return complete;
}

static void append_rule(buf *text, const char *word, const rule *r) {
    static const char *const letters[] = {"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"};
    if (text->n)
        buf_u8(text, ',');
    buf_printf(text, "%s:", word);
    if (names_someone(r))
        buf_printf(text, "%" PRIu32, r->id);
    buf_printf(text, ":%s", letters[r->permissions]);
}

bool acl_to_pax(span name, span value, buf *records) {
    AUTO_FREE rule_list rules = {0};
    SCOPED(buf) text = {0};
    size_t kind = 0;
    while (kind < ACL_KINDS && !span_equal(name, span_text(kinds[kind].xattr)))
        kind++;
    if (kind == ACL_KINDS || !decode(value, &rules))
        return false;
    vec_each (r, &rules)
        for (size_t i = 0; i < COUNT(tags); i++)
            if (tags[i].tag == r->tag)
                append_rule(&text, tags[i].word, r);
    pax_add(records, span_text(kinds[kind].pax_key), buf_span(&text));
    return true;
}

uint32_t acl_mode_with(span value, uint32_t mode) {
    AUTO_FREE rule_list rules = {0};
    decode(value, &rules);
    vec_each (r, &rules)
        if (r->tag == TAG_MASK)
            mode = (mode & ~(uint32_t)S_IRWXG) | r->permissions << GROUP_SHIFT;
    return mode;
}

/* Without the ACL, a named user falls among the file's group or the others, and the members of a named
 * group fall among the others. */
uint32_t acl_mode_without(span value, uint32_t mode) {
    AUTO_FREE rule_list rules = {0};
    uint32_t mask = (mode & acl_mode_with(value, mode)) >> GROUP_SHIFT & ALL_PERMISSIONS;
    uint32_t group = mask;
    uint32_t others = mode & ALL_PERMISSIONS;
    decode(value, &rules);
    vec_each (r, &rules) {
        if (r->tag == TAG_OWNING_GROUP || r->tag == TAG_USER)
            group &= r->permissions;
        if (names_someone(r))
            others &= r->permissions & mask;
    }
    return (mode & ~(uint32_t)(S_IRWXG | S_IRWXO)) | group << GROUP_SHIFT | others;
}
