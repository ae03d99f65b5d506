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

void acl_names_add(buf *list, const acl_rule *rule, span name) {
    acl_name_write(&(acl_name){.kind = acl_rule_kind(rule), .id = rule->id, .name = name}, list);
}

static int compare_accounts(const void *a, const void *b) {
    const acl_name *x = a, *y = b;
    return x->kind != y->kind ? ORDER(x->kind, y->kind) : ORDER(x->id, y->id);
}

acl_name_index acl_name_index_of(span acl_names) {
    acl_name_index names = {0};
    reader in = reader_of(acl_names);
    for (acl_name named; acl_name_next(&in, &named);)
        vec_add(&names, named);
    vec_sort(&names, compare_accounts);
    return names;
}

span acl_name_of(const acl_name_index *names, const acl_rule *rule) {
    if (names->n == 0 || !acl_rule_names_someone(rule))
        return (span){0};
    acl_name wanted = {.kind = acl_rule_kind(rule), .id = rule->id};
    const acl_name *found = bsearch(&wanted, names->at, names->n, sizeof wanted, compare_accounts);
    return found ? found->name : (span){0};
}

/* Whether the text of an ACL can hold the name, so that it is taken neither for a number nor for more rules.
 */
static bool is_plain_name(span name) {
    bool is_number = true;
    for (size_t i = 0; i < name.n; i++) {
        uint8_t c = name.p[i];
        if (c <= ' ' || c > '~' || strchr(",:#\\", c))
            return false;
        if (c < '0' || c > '9')
            is_number = false;
    }
    return !is_number;
}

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

bool acl_from_archive(struct archive_entry *from, acl_kind kind, buf *value, buf *names) {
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
        if (acl_rule_names_someone(&rule) && !find_id(&rule, id, name)) {
            complete = false;
            continue;
        }
        vec_add(&rules, rule);
        if (acl_rule_names_someone(&rule) && name && is_plain_name(span_text(name)))
            acl_names_add(names, &rule, span_text(name));
    }
    acl_encode(&rules, value);
    return complete;
}

/* A rule with a name has the number as a fourth field, as star and libarchive write it. */
static void append_rule(buf *text, const char *word, const acl_rule *rule, span name) {
    static const char *const letters[] = {"---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx"};
    if (text->n)
        buf_u8(text, ',');
    buf_printf(text, "%s:", word);
    const char *permissions = letters[rule->permissions];
    if (is_plain_name(name))
        buf_printf(text, "%.*s:%s:%" PRIu32, (int)name.n, name.p, permissions, rule->id);
    else if (acl_rule_names_someone(rule))
        buf_printf(text, "%" PRIu32 ":%s", rule->id, permissions);
    else
        buf_printf(text, ":%s", permissions);
}

bool acl_to_pax(span name, span value, const acl_name_index *names, buf *records) {
    acl_kind kind = is_acl_xattr(name, ACL_ACCESS) ? ACL_ACCESS : ACL_DEFAULT;
    AUTO_FREE acl_rules rules = {0};
    if (!is_acl_xattr(name, kind) || !acl_decode(value, &rules))
        return false;
    SCOPED(buf) text = {0};
    vec_each (rule, &rules)
        for (size_t i = 0; i < COUNT(tags); i++)
            if (tags[i].tag == rule->tag)
                append_rule(&text, tags[i].word, rule, acl_name_of(names, rule));
    pax_add(records, span_text(kinds[kind].pax_key), buf_span(&text));
    return true;
}
