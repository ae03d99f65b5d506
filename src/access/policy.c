#include "access/policy.h"

#include "base/text.h"

/* One pair of parentheses can hold a comma list, an "or" and an "and". */
enum { MAX_DEPTH = 3 * (POLICY_MAX_NESTING + 2) };

static bool is_gate(const policy_node *node) {
    return node->threshold > 0;
}

static void truncate_at(policy *p, size_t n) {
    for (size_t i = n; i < p->n; i++)
        free(p->at[i].attribute);
    p->n = n;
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

static void print_leaf(const policy_node *leaf, const team_roster *r, buf *out) {
    if (leaf->attribute) {
        buf_add(out, span_text(leaf->attribute));
        return;
    }
    buf_add(out, span_text(roster_name(r, leaf->member)));
    if (!roster_current(r, leaf->member))
        buf_add(out, span_text("[revoked]"));
}

/* Whether it is written "K of (a, b, c)", being neither an "or" nor an "and". */
static bool is_k_of(const policy_node *gate) {
    return gate->threshold != 1 && gate->threshold != gate->children;
}

static const char *separator_of(const policy_node *gate) {
    if (is_k_of(gate))
        return ", ";
    return gate->threshold == 1 ? " or " : " and ";
}

/* `nested` is set under an "or" or an "and". Returns the node after this one's subtree. */
static const policy_node *print_node(const policy_node *node, const team_roster *r, bool nested, buf *out) {
    if (!is_gate(node)) {
        print_leaf(node, r, out);
        return node + 1;
    }
    if (is_k_of(node))
        buf_printf(out, "%u of ", node->threshold);
    bool parenthesized = is_k_of(node) || nested;
    if (parenthesized)
        buf_u8(out, '(');
    const policy_node *child = node + 1;
    for (uint32_t i = 0; i < node->children; i++) {
        if (i > 0)
            buf_add(out, span_text(separator_of(node)));
        child = print_node(child, r, !is_k_of(node), out);
    }
    if (parenthesized)
        buf_u8(out, ')');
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
        if (is_gate(node)) {
            buf_var(out, node->children);
            continue;
        }
        buf_text(out, node->attribute ? node->attribute : "");
        if (!node->attribute)
            buf_var(out, node->member);
        buf_var(out, node->version);
    }
}

static void read_leaf(reader *in, policy_node *leaf) {
    span attribute = rd_name(in, ATTRIBUTE_SIZE - 1);
    if (attribute.n) {
        leaf->attribute = xstrndup(attribute.p, attribute.n);
        rd_require(in, check_attribute(leaf->attribute) == OK);
    } else {
        leaf->member = rd_var32(in);
    }
    leaf->version = rd_var32(in);
}

static void read_node(reader *in, policy *p, size_t depth, size_t *leaves) {
    policy_node *node = vec_push(p);
    node->threshold = (uint32_t)rd_var(in, POLICY_MAX_LEAVES);
    if (!is_gate(node)) {
        read_leaf(in, node);
        ++*leaves;
        rd_require(in, *leaves <= POLICY_MAX_LEAVES);
        return;
    }
    /* Reading the children moves the nodes in memory, so the loop has its own copy of the count. */
    uint32_t children = (uint32_t)rd_var(in, POLICY_MAX_LEAVES);
    node->children = children;
    rd_require(in, children >= 2 && node->threshold <= children && depth < MAX_DEPTH);
    for (uint32_t i = 0; i < children && !in->bad; i++)
        read_node(in, p, depth + 1, leaves);
}

void policy_read(reader *in, policy *p) {
    size_t leaves = 0;
    if (rd_bool(in))
        read_node(in, p, 0, &leaves);
}

/* Moves the cursor past the subtree that it points at. */
static bool evaluate(const policy_node **cursor, const member *m) {
    const policy_node *node = (*cursor)++;
    if (node->attribute)
        return member_has(m, node->attribute);
    if (!is_gate(node))
        return node->member == m->id;
    uint32_t satisfied = 0;
    for (uint32_t i = 0; i < node->children; i++)
        if (evaluate(cursor, m))
            satisfied++;
    return satisfied >= node->threshold;
}

bool policy_admits(const policy *p, const member *m) {
    const policy_node *cursor = p->at;
    return p->n && !m->removed && evaluate(&cursor, m);
}

/* Returns false for a member who has left. */
static bool newest_version(const policy_node *leaf, const team_roster *r, uint32_t *version) {
    if (leaf->attribute) {
        *version = roster_attribute_version(r, leaf->attribute);
        return true;
    }
    const member *m = roster_current(r, leaf->member);
    if (!m)
        return false;
    *version = m->slot;
    return true;
}

bool policy_is_current(const policy *p, const team_roster *r) {
    vec_each (node, p) {
        if (is_gate(node))
            continue;
        uint32_t version;
        if (!newest_version(node, r, &version) || version != node->version)
            return false;
    }
    return true;
}

static void remove_gate(policy *p, size_t at) {
    p->n--;
    memmove(&p->at[at], &p->at[at + 1], (p->n - at) * sizeof *p->at);
}

/* Copies the subtree at the cursor, and moves past it. Returns false, and copies nothing, if nobody can
 * satisfy it any more. */
static bool renew(const policy_node **cursor, const team_roster *r, policy *out) {
    const policy_node *node = (*cursor)++;
    size_t at = out->n;
    copy_node(out, node);
    if (!is_gate(node)) {
        bool is_active = newest_version(node, r, &out->at[at].version);
        if (!is_active)
            truncate_at(out, at);
        return is_active;
    }
    uint32_t children_left = 0;
    for (uint32_t i = 0; i < node->children; i++)
        if (renew(cursor, r, out))
            children_left++;
    if (children_left < node->threshold) {
        truncate_at(out, at);
        return false;
    }
    out->at[at].children = children_left;
    if (children_left == 1)
        remove_gate(out, at);
    return true;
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
    /* The member joins the "or" at the top, which is added if there is none. */
    bool starts_with_or = p->n && p->at[0].threshold == 1;
    if (p->n && !starts_with_or)
        *vec_push(&out) = (policy_node){.threshold = 1, .children = 1};
    vec_each (node, p)
        copy_node(&out, node);
    if (out.n)
        out.at[0].children++;
    *vec_push(&out) = (policy_node){.member = m->id, .version = m->slot};
    return out;
}

/* No attribute holds a space, so the two kinds of label never collide. The numbers alone would not do: a
 * draft that is never published issues keys for a slot that the next draft gives to someone else. */
char *label_of_member(const team_roster *r, uint32_t id, uint32_t slot) {
    const member *m = roster_slot(r, slot);
    return xprintf("member %u %u-%s", id, slot, m ? hex_of(SPAN_OF(m->box_key)).s : "");
}

char *label_of_attribute(const char *attribute, uint32_t version) {
    return xprintf("attribute %s %u", attribute, version);
}

/* NULL for a gate. */
static char *label_of_node(const policy_node *node, const team_roster *r) {
    if (is_gate(node))
        return NULL;
    if (node->attribute)
        return label_of_attribute(node->attribute, node->version);
    return label_of_member(r, node->member, node->version);
}

void policy_append_abe(const policy *p, const team_roster *r, abe_tree *tree) {
    vec_each (node, p) {
        abe_node converted = {
            .threshold = node->threshold, .children = node->children, .attribute = label_of_node(node, r)};
        vec_add(tree, converted);
    }
}
