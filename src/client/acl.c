#include "client/acl.h"

#include <grp.h>
#include <pwd.h>

enum { ACL_XATTR_VERSION = 2 };

static const struct {
    const char *name;
    int type;
} kinds[] = {{"system.posix_acl_access", ARCHIVE_ENTRY_ACL_TYPE_ACCESS},
             {"system.posix_acl_default", ARCHIVE_ENTRY_ACL_TYPE_DEFAULT}};

/* Linux's tag for the i-th of these is 1 << i. */
static const int tags[] = {ARCHIVE_ENTRY_ACL_USER_OBJ, ARCHIVE_ENTRY_ACL_USER, ARCHIVE_ENTRY_ACL_GROUP_OBJ,
                           ARCHIVE_ENTRY_ACL_GROUP,    ARCHIVE_ENTRY_ACL_MASK, ARCHIVE_ENTRY_ACL_OTHER};

typedef struct {
    uint32_t tag, permissions, id;
} rule;

static int compare_rules(const void *a, const void *b) {
    const rule *x = a, *y = b;
    return x->tag != y->tag ? ORDER(x->tag, y->tag) : ORDER(x->id, y->id);
}

static uint32_t id_by_name(int tag, const char *name) {
    const struct passwd *user = name && tag == ARCHIVE_ENTRY_ACL_USER ? getpwnam(name) : NULL;
    const struct group *group = name && tag == ARCHIVE_ENTRY_ACL_GROUP ? getgrnam(name) : NULL;
    return user ? user->pw_uid : group ? group->gr_gid : UINT32_MAX;
}

static bool read_acl(struct archive_entry *from, int wanted, buf *out) {
    AUTO_FREE VEC(rule) rules = {0};
    int type, permissions, tag, id;
    const char *name;
    bool complete = true;
    while (archive_entry_acl_next(from, wanted, &type, &permissions, &tag, &id, &name) == 0) {
        bool named = tag == ARCHIVE_ENTRY_ACL_USER || tag == ARCHIVE_ENTRY_ACL_GROUP;
        rule r = {0, (uint32_t)permissions & 7,
                  !named    ? UINT32_MAX
                  : id >= 0 ? (uint32_t)id
                            : id_by_name(tag, name)};
        for (size_t i = 0; i < COUNT(tags); i++)
            r.tag |= (uint32_t)(tags[i] == tag) << i;
        if (named && r.id == UINT32_MAX)
            complete = false;
        else
            vec_add(&rules, r);
    }
    vec_sort(&rules, compare_rules);
    buf_u32(out, ACL_XATTR_VERSION);
    vec_each (r, &rules) {
        buf_u32(out, r->tag | r->permissions << 16);
        buf_u32(out, r->id);
    }
    return complete;
}

bool acls_from_archive(struct archive_entry *from, buf *xattrs) {
    bool complete = true;
    for (size_t i = 0; i < COUNT(kinds); i++) {
        SCOPED(buf) value = {0};
        if (archive_entry_acl_reset(from, kinds[i].type) <= 0)
            continue;
        complete &= read_acl(from, kinds[i].type, &value);
        buf_text(xattrs, kinds[i].name);
        buf_blob(xattrs, buf_span(&value));
    }
    return complete;
}

bool acl_to_archive(span name, span value, struct archive_entry *to) {
    size_t kind = span_equal(name, span_text(kinds[1].name));
    reader in = reader_of(value);
    if (!span_equal(name, span_text(kinds[kind].name)) || rd_u32(&in) != ACL_XATTR_VERSION || in.n > 64 * KIB)
        return false;
    while (in.n >= 8) {
        uint32_t word = rd_u32(&in), id = rd_u32(&in);
        for (size_t i = 0; i < COUNT(tags); i++)
            if ((word & 0xffff) == 1u << i)
                archive_entry_acl_add_entry(to, kinds[kind].type, (int)(word >> 16 & 7), tags[i], (int)id,
                                            NULL);
    }
    return true;
}
