#include "access/policy.h"

#include "base/text.h"

/* One pair of parentheses can hold a comma list, an "or" and an "and". */
enum { MAX_DEPTH = 3 * (POLICY_MAX_NESTING + 2) };

static void truncate_at(policy *p, size_t n) {
    while (p->n > n)
        free(p->at[--p->n].attribute);
}

void policy_free(policy *p) {
    truncate_at(p, 0);
    free(p->at);
    *p = (policy){0};
}

static void copy_node(policy *out, const policy_node *node) {
    policy_node *copy = vec_push(out);
    *copy = *node;
    copy->attribute = node->attribute ? xstrdup(node->attribute) : NULL;
}

static const policy_node *print_node(const policy_node *node, const team_roster *r, bool nested, buf *out) {
    if (!node->threshold) {
        buf_printf(out, "%s%s", node->attribute ? node->attribute : roster_name(r, node->member),
                   node->attribute || roster_current(r, node->member) ? "" : "[revoked]");
        return node + 1;
    }
    bool counted = node->threshold != 1 && node->threshold != node->children;
    if (counted)
        buf_printf(out, "%u of ", node->threshold);
    buf_add(out, span_text(counted || nested ? "(" : ""));
    const policy_node *child = node + 1;
    for (uint32_t i = 0; i < node->children; i++) {
        buf_add(out, span_text(!i ? "" : counted ? ", " : node->threshold == 1 ? " or " : " and "));
        child = print_node(child, r, !counted, out);
    }
    buf_add(out, span_text(counted || nested ? ")" : ""));
    return child;
}

void policy_print(const policy *p, const team_roster *r, buf *out) {
    if (p->n)
        print_node(p->at, r, false, out);
}

void policy_write(const policy *p, buf *out) {
    buf_var(out, p->n > 0);
    vec_each (node, p) {
        buf_var(out, node->threshold);
        if (node->threshold) {
            buf_var(out, node->children);
            continue;
        }
        buf_text(out, node->attribute ? node->attribute : "");
        if (!node->attribute)
            buf_var(out, node->member);
        buf_var(out, node->version);
    }
}

static void read_node(reader *in, policy *p, size_t depth, size_t *leaves) {
    policy_node *node = vec_push(p);
    node->threshold = (uint32_t)rd_var(in, POLICY_MAX_LEAVES);
    if (!node->threshold) {
        span attribute = rd_name(in, ATTRIBUTE_SIZE - 1);
        node->attribute = attribute.n ? xstrndup(attribute.p, attribute.n) : NULL;
        node->member = attribute.n ? 0 : rd_var32(in);
        node->version = rd_var32(in);
        rd_require(in, ++*leaves <= POLICY_MAX_LEAVES &&
                           (!attribute.n || check_attribute(node->attribute) == OK));
        return;
    }
    uint32_t children = node->children = (uint32_t)rd_var(in, POLICY_MAX_LEAVES);
    rd_require(in, children >= 2 && node->threshold <= children && depth < MAX_DEPTH);
    for (; children && !in->bad; children--)
        read_node(in, p, depth + 1, leaves);
}

void policy_read(reader *in, policy *p) {
    size_t leaves = 0;
    if (rd_bool(in))
        read_node(in, p, 0, &leaves);
}

static bool evaluate(const policy_node **cursor, const member *m) {
    const policy_node *node = (*cursor)++;
    if (!node->threshold)
        return node->attribute ? member_has(m, node->attribute) : node->member == m->id;
    uint32_t satisfied = 0;
    for (uint32_t i = 0; i < node->children; i++)
        satisfied += evaluate(cursor, m);
    return satisfied >= node->threshold;
}

bool policy_admits(const policy *p, const member *m) {
    const policy_node *cursor = p->at;
    return p->n && !m->removed && evaluate(&cursor, m);
}

/* False for a member who has left. */
static bool newest_version(const policy_node *leaf, const team_roster *r, uint32_t *version) {
    const member *m = leaf->attribute ? NULL : roster_current(r, leaf->member);
    *version = leaf->attribute ? roster_version(r, leaf->attribute) : m ? m->entry : 0;
    return leaf->attribute || m;
}

bool policy_is_current(const policy *p, const team_roster *r) {
    uint32_t version;
    vec_each (node, p)
        if (!node->threshold && (!newest_version(node, r, &version) || version != node->version))
            return false;
    return true;
}

/* Returns whether anything of the subtree is left. */
static bool renew(const policy_node **cursor, const team_roster *r, policy *out) {
    const policy_node *node = (*cursor)++;
    size_t at = out->n;
    copy_node(out, node);
    uint32_t left = 0;
    for (uint32_t i = 0; i < node->children; i++)
        left += renew(cursor, r, out);
    bool alive = node->threshold ? left >= node->threshold : newest_version(node, r, &out->at[at].version);
    out->at[at].children = left;
    if (!alive)
        truncate_at(out, at);
    else if (left == 1)
        memmove(&out->at[at], &out->at[at + 1], (--out->n - at) * sizeof *out->at);
    return alive;
}

policy policy_renewed(const policy *p, const team_roster *r) {
    policy out = {0};
    const policy_node *cursor = p->at;
    if (p->n)
        renew(&cursor, r, &out);
    return out;
}

policy policy_or_member(const policy *p, const member *m) {
    policy out = {0};
    if (p->n && p->at[0].threshold != 1)
        *vec_push(&out) = (policy_node){.threshold = 1, .children = 1};
    vec_each (node, p)
        copy_node(&out, node);
    if (out.n)
        out.at[0].children++;
    *vec_push(&out) = (policy_node){.member = m->id, .version = m->entry};
    return out;
}

/* No attribute holds a space, so the two kinds cannot meet. The numbers alone would not do: a draft that is
 * never published issues keys for an entry that the next draft gives to someone else. */
char *label_of_member(const team_roster *r, uint32_t id, uint32_t entry) {
    const member *m = roster_entry(r, entry);
    return xprintf("member %u %u-%s", id, entry, m ? hex_of(SPAN_OF(m->box_key)).s : "");
}

char *label_of_attribute(const char *attribute, uint32_t version) {
    return xprintf("attribute %s %u", attribute, version);
}

void policy_append_abe(const policy *p, const team_roster *r, abe_tree *tree) {
    vec_each (node, p) {
        char *label = node->threshold   ? NULL
                      : node->attribute ? label_of_attribute(node->attribute, node->version)
                                        : label_of_member(r, node->member, node->version);
        *vec_push(tree) = (abe_node){node->threshold, node->children, label};
    }
}
