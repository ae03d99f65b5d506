#include "client/acl.h"

#include "client/pax.h"
#include "os/accounts.h"

#include <archive.h>
#include <inttypes.h>
#include <limits.h>

static const struct {
    const char *pax_key;
    int archive_type;
} kinds[ACL_KINDS] = {
    [ACL_ACCESS] = {.pax_key = "SCHILY.acl.access", .archive_type = ARCHIVE_ENTRY_ACL_TYPE_ACCESS},
    [ACL_DEFAULT] = {.pax_key = "SCHILY.acl.default", .archive_type = ARCHIVE_ENTRY_ACL_TYPE_DEFAULT},
};

static const struct {
    uint32_t tag;
    int archive_tag;
    const char *word;
} tags[] = {
    {.tag = ACL_TAG_OWNER, .archive_tag = ARCHIVE_ENTRY_ACL_USER_OBJ, .word = "user"},
    {.tag = ACL_TAG_USER, .archive_tag = ARCHIVE_ENTRY_ACL_USER, .word = "user"},
    {.tag = ACL_TAG_OWNING_GROUP, .archive_tag = ARCHIVE_ENTRY_ACL_GROUP_OBJ, .word = "group"},
    {.tag = ACL_TAG_GROUP, .archive_tag = ARCHIVE_ENTRY_ACL_GROUP, .word = "group"},
    {.tag = ACL_TAG_MASK, .archive_tag = ARCHIVE_ENTRY_ACL_MASK, .word = "mask"},
    {.tag = ACL_TAG_OTHER, .archive_tag = ARCHIVE_ENTRY_ACL_OTHER, .word = "other"},
};

static uint32_t tag_from_archive(int archive_tag) {
    for (size_t i = 0; i < COUNT(tags); i++)
        if (tags[i].archive_tag == archive_tag)
            return tags[i].tag;
    return 0;
}

/* Sets the rule's id from the archive's number, or else from its name. False if neither tells. */
static bool find_id(acl_rule *rule, int number, const char *name) {
    /* libarchive reads every larger number as INT_MAX. */
    if (number >= 0 && number < INT_MAX) {
        rule->id = (uint32_t)number;
        return true;
    }
    if (!name)
        return false;
    if (rule->tag == ACL_TAG_USER)
        return find_user_id(name, &rule->id);
    return find_group_id(name, &rule->id);
}

bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value) {
    int wanted = kinds[kind].archive_type;
    if (archive_entry_acl_reset(from, wanted) <= 0)
        return true;
    AUTO_FREE acl_rules rules = {0};
    bool complete = true;
    int type, permissions, tag, id;
    const char *name;
    while (archive_entry_acl_next(from, wanted, &type, &permissions, &tag, &id, &name) == ARCHIVE_OK) {
        acl_rule rule = {.tag = tag_from_archive(tag),
                         .permissions = (uint32_t)permissions & ACL_ALL_PERMISSIONS,
                         .id = ACL_NO_ID};
        if (acl_rule_names_someone(&rule) && !find_id(&rule, id, name))
            complete = false;
        else
            vec_add(&rules, rule);
    }
    acl_encode(&rules, value);
    return complete;
}

static void append_rule(buf *text, const char *word, const acl_rule *rule) {
    static const char *const letters[] = {"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"};
    if (text->n)
        buf_u8(text, ',');
    buf_printf(text, "%s:", word);
    if (acl_rule_names_someone(rule))
        buf_printf(text, "%" PRIu32, rule->id);
    buf_printf(text, ":%s", letters[rule->permissions]);
}

bool acl_to_pax(span name, span value, buf *records) {
    acl_kind kind = is_acl_xattr(name, ACL_ACCESS) ? ACL_ACCESS : ACL_DEFAULT;
    AUTO_FREE acl_rules rules = {0};
    if (!is_acl_xattr(name, kind) || !acl_decode(value, &rules))
        return false;
    SCOPED(buf) text = {0};
    vec_each (rule, &rules)
        for (size_t i = 0; i < COUNT(tags); i++)
            if (tags[i].tag == rule->tag)
                append_rule(&text, tags[i].word, rule);
    pax_add(records, span_text(kinds[kind].pax_key), buf_span(&text));
    return true;
}
