#include "client/accounts.h"

#include "base/operation.h"
#include "client/acl.h"
#include "crypto/sha256.h"
#include "os/accounts.h"

typedef struct {
    char *name; /* NULL if there is no such account */
    uint32_t id;
} account;

void account_cache_free(account_cache *accounts) {
    idmap *answers = &accounts->answers;
    for (size_t i = 0; i < answers->cap; i++) {
        account *answer = answers->slots[i].value;
        if (answer)
            free(answer->name);
        free(answer);
    }
    idmap_free(answers);
}

/* NULL if the cache is full. */
static account *add_answer(account_cache *accounts, const digest *question) {
    if (accounts->answers.n < ACCOUNTS_MAX_LOOK_UPS) {
        account *answer = xcalloc(1, sizeof *answer);
        idmap_put(&accounts->answers, question, answer);
        return answer;
    }
    if (!accounts->is_full)
        warning("%d users and groups have been looked up; any others go by their numbers",
                ACCOUNTS_MAX_LOOK_UPS);
    accounts->is_full = true;
    return NULL;
}

/* Empty if it has none, or one that is too long to store. */
static span name_of(account_cache *accounts, account_kind kind, uint32_t id) {
    digest question = {{(uint8_t)kind}};
    store_u32(&question.b[1], id);
    LOCK(&accounts->lock);
    account *answer = idmap_get(&accounts->answers, &question);
    if (!answer) {
        answer = add_answer(accounts, &question);
        if (!answer)
            return (span){0};
        answer->name = kind == ACCOUNT_USER ? find_user_name(id) : find_group_name(id);
    }
    span name = span_text(answer->name ? answer->name : "");
    return name.n <= ENTRY_MAX_ACCOUNT_NAME ? name : (span){0};
}

/* Leaves `id` as it is if there is no such account. */
static bool find_id(account_cache *accounts, account_kind kind, span name, uint32_t *id) {
    digest question = SHA256_OF(SPAN_OF(kind), name);
    LOCK(&accounts->lock);
    account *answer = idmap_get(&accounts->answers, &question);
    if (!answer) {
        answer = add_answer(accounts, &question);
        if (!answer)
            return false;
        AUTO_FREE char *text = xstrndup(name.p, name.n);
        if (kind == ACCOUNT_USER ? find_user_id(text, &answer->id) : find_group_id(text, &answer->id))
            answer->name = TAKE(text);
    }
    if (answer->name)
        *id = answer->id;
    return answer->name != NULL;
}

/* Two accounts may have one name, as a local one and a directory service's. So a number that still has its
 * name stays. */
static uint32_t local_id(account_cache *accounts, account_kind kind, uint32_t id, span name) {
    if (name.n && !span_equal(name, name_of(accounts, kind, id)))
        find_id(accounts, kind, name, &id);
    return id;
}

static bool belongs_to_stranger(account_cache *accounts, account_kind kind, uint32_t id, span name) {
    if (name.n == 0)
        return false;
    span name_here = name_of(accounts, kind, id);
    return name_here.n && !span_equal(name, name_here) && !find_id(accounts, kind, name, &id);
}

void name_owners(account_cache *accounts, entry *e) {
    e->user = name_of(accounts, ACCOUNT_USER, e->uid);
    e->group = name_of(accounts, ACCOUNT_GROUP, e->gid);
}

static bool decode_if_acl(span name, span value, acl_rules *out) {
    return (is_acl_xattr(name, ACL_ACCESS) || is_acl_xattr(name, ACL_DEFAULT)) && acl_decode(value, out);
}

void name_acl_members(account_cache *accounts, entry *e, buf *storage) {
    storage->n = 0;
    reader in = reader_of(e->xattrs);
    for (span name, value; xattr_next(&in, &name, &value);) {
        AUTO_FREE acl_rules rules = {0};
        if (!decode_if_acl(name, value, &rules))
            continue;
        vec_each (rule, &rules)
            if (acl_rule_names_someone(rule))
                acl_names_add(storage, rule, name_of(accounts, acl_rule_kind(rule), rule->id));
    }
    e->acl_names = buf_span(storage);
}

/* Returns whether any number has changed. */
static bool renumber_rules(account_cache *accounts, const acl_name_index *names, acl_rules *rules) {
    bool changed = false;
    vec_each (rule, rules) {
        uint32_t before = rule->id;
        rule->id = local_id(accounts, acl_rule_kind(rule), before, acl_name_of(names, rule));
        if (rule->id != before)
            changed = true;
    }
    return changed;
}

static void renumber_acls(account_cache *accounts, entry *e, buf *storage) {
    AUTO_FREE acl_name_index names = acl_name_index_of(e->acl_names);
    storage->n = 0;
    reader in = reader_of(e->xattrs);
    for (span name, value; xattr_next(&in, &name, &value);) {
        AUTO_FREE acl_rules rules = {0};
        SCOPED(buf) renumbered = {0};
        if (decode_if_acl(name, value, &rules) && renumber_rules(accounts, &names, &rules)) {
            acl_merge_repeats(&rules);
            acl_encode(&rules, &renumbered);
            value = buf_span(&renumbered);
        }
        buf_blob(storage, name);
        buf_blob(storage, value);
    }
    e->xattrs = buf_span(storage);
}

void renumber_owners(account_cache *accounts, entry *e, buf *storage) {
    e->uid = local_id(accounts, ACCOUNT_USER, e->uid, e->user);
    e->gid = local_id(accounts, ACCOUNT_GROUP, e->gid, e->group);
    if (e->acl_names.n)
        renumber_acls(accounts, e, storage);
}

/* On a directory, neither bit lets anybody act as another. */
uint32_t misdirected_set_id_bits(account_cache *accounts, const entry *e) {
    uint32_t bits = 0;
    if (e->type != ENTRY_FILE)
        return bits;
    if ((e->mode & S_ISUID) && belongs_to_stranger(accounts, ACCOUNT_USER, e->uid, e->user))
        bits |= S_ISUID;
    if ((e->mode & S_ISGID) && belongs_to_stranger(accounts, ACCOUNT_GROUP, e->gid, e->group))
        bits |= S_ISGID;
    return bits;
}
