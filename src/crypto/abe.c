/* The letters k1, k2, k3, c1, c2 and c3 are the parts of a key and of a ciphertext, as docs/format.md has
 * them. */
#include "crypto/abe.h"

#include "crypto/abe_group.h"

/* What both directions work out for each node of the tree. */
typedef struct {
    size_t end;        /* the index after its subtree */
    size_t use;        /* a leaf is the use-th one with its attribute, from 0 */
    size_t cost;       /* the fewest leaves that satisfy it; 0 if the key cannot */
    bool chosen;       /* it takes part in decryption */
    blst_fr value;     /* its share, or its coefficient */
    const uint8_t *k2; /* the key's part for a leaf's attribute, or NULL if it has none */
} node_state;

typedef struct {
    const abe_node *nodes;
    node_state *state;
    size_t count, leaves, most_uses;
    size_t *by_attribute; /* the leaves' indices, sorted by attribute and then position */
} layout;

static void layout_free(layout *l) {
    wipe(l->state, l->count * sizeof *l->state);
    free(l->state);
    free(l->by_attribute);
}

void abe_tree_free(abe_tree *tree) {
    vec_each (node, tree)
        free(node->attribute);
    free(tree->at);
    *tree = (abe_tree){0};
}

static int compare_leaves(const void *a, const void *b, void *context) {
    const abe_node *nodes = ((const layout *)context)->nodes;
    size_t x = *(const size_t *)a, y = *(const size_t *)b;
    int order = strcmp(nodes[x].attribute, nodes[y].attribute);
    return order ? order : ORDER(x, y);
}

/* The nodes are in prefix order, so a pass from the back finds the end of each subtree. */
static layout lay_out(const abe_tree *tree) {
    layout l = {.nodes = tree->at, .count = tree->n};
    l.state = xcalloc(l.count, sizeof *l.state);
    l.by_attribute = xcalloc(l.count, sizeof *l.by_attribute);
    for (size_t i = l.count; i-- > 0;) {
        l.state[i].end = i + 1;
        for (size_t child = 0; child < l.nodes[i].children; child++)
            l.state[i].end = l.state[l.state[i].end].end;
        if (l.nodes[i].attribute)
            l.by_attribute[l.leaves++] = i;
    }
    qsort_r(l.by_attribute, l.leaves, sizeof *l.by_attribute, compare_leaves, &l);
    for (size_t k = 0, use = 0; k < l.leaves; k++) {
        size_t i = l.by_attribute[k];
        bool repeats = k > 0 && strcmp(l.nodes[i].attribute, l.nodes[l.by_attribute[k - 1]].attribute) == 0;
        use = repeats ? use + 1 : 0;
        l.state[i].use = use;
        l.most_uses = GREATER(l.most_uses, use + 1);
    }
    return l;
}

typedef struct {
    blst_fr *at;
    size_t n;
} scalars;

static scalars random_scalars(size_t n) {
    scalars s = {.at = xcalloc(n, sizeof(blst_fr)), .n = n};
    for (size_t i = 0; i < n; i++)
        fr_random(&s.at[i]);
    return s;
}

static void scalars_free(scalars *s) {
    wipe(s->at, s->n * sizeof *s->at);
    free(s->at);
}

static void alpha_of(const secret_key *master, blst_fr *alpha) {
    secret_key wide[2];
    for (uint8_t i = 0; i < 2; i++)
        derive_key(&wide[i], SPAN_OF(*master), "reed abe alpha", SPAN_OF(i));
    fr_from_wide(alpha, (const uint8_t *)wide);
    wipe(wide, sizeof wide);
}

void abe_setup(const secret_key *master, abe_public *out) {
    SCOPED(blst_fr) alpha;
    SCOPED(blst_p1) power;
    blst_fp12 value = *blst_fp12_one();
    alpha_of(master, &alpha);
    g1_multiply(&power, blst_p1_generator(), &alpha);
    pair_into(&value, &power, blst_p2_affine_generator());
    blst_final_exp(&value, &value);
    gt_encode(&value, out->b);
}

static void hash_to_power(blst_p1 *out, const char *attribute, const blst_fr *exponent) {
    g1_hash(out, attribute);
    g1_multiply(out, out, exponent);
}

void abe_keygen(const secret_key *master, const strings *attributes, buf *key) {
    SCOPED(blst_fr) alpha;
    SCOPED(blst_fr) r;
    SCOPED(blst_p1) k1;
    SCOPED(blst_p1) term;
    alpha_of(master, &alpha);
    fr_random(&r);
    g1_multiply(&k1, blst_p1_generator(), &alpha);
    hash_to_power(&term, NULL, &r);
    blst_p1_add_or_double(&k1, &k1, &term);
    g1_write(key, &k1);
    g2_write_power(key, &r);
    buf_var(key, attributes->n);
    vec_each (attribute, attributes) {
        buf_text(key, *attribute);
        hash_to_power(&term, *attribute, &r);
        g1_write(key, &term);
    }
}

static void secret_from(const blst_fp12 *value, secret_key *secret) {
    uint8_t bytes[ABE_GT_BYTES];
    gt_encode(value, bytes);
    derive_key(secret, SPAN_OF(bytes), "reed abe secret", (span){0});
    wipe(bytes, sizeof bytes);
}

/* Shamir: the x-th child of a gate gets p(x), where p(0) is the gate's own share. */
static void share_among_children(layout *l, size_t gate) {
    SCOPED(scalars) p = random_scalars(l->nodes[gate].threshold);
    p.at[0] = l->state[gate].value;
    for (size_t x = 1, i = gate + 1; i < l->state[gate].end; i = l->state[i].end, x++) {
        blst_fr point = fr_of(x), *share = &l->state[i].value;
        *share = p.at[p.n - 1];
        for (size_t degree = p.n - 1; degree-- > 0;) {
            blst_fr_mul(share, share, &point);
            blst_fr_add(share, share, &p.at[degree]);
        }
    }
}

status abe_encapsulate(const abe_public *public, const abe_tree *tree, buf *ciphertext, secret_key *secret) {
    blst_fp12 base;
    SCOPED(blst_fp12) value;
    TRY(gt_decode(public->b, &base));
    SCOPED(layout) l = lay_out(tree);
    SCOPED(scalars) per_use = random_scalars(l.most_uses);
    fr_random(&l.state[0].value);
    gt_power(&value, &base, &l.state[0].value);
    secret_from(&value, secret);
    g2_write_power(ciphertext, &l.state[0].value);
    for (size_t j = 0; j < per_use.n; j++)
        g2_write_power(ciphertext, &per_use.at[j]);

    /* H0^share for every node. The children of an "or" have their parent's share, and so its point. */
    blst_p1 h0;
    g1_hash(&h0, NULL);
    SCOPED(buf) storage = SECRET_BUF;
    blst_p1 *blinding = (blst_p1 *)(void *)buf_extend(&storage, l.count * sizeof(blst_p1));
    g1_multiply(&blinding[0], &h0, &l.state[0].value);
    for (size_t i = 0; i < l.count; i++) {
        if (l.nodes[i].attribute) {
            SCOPED(blst_p1) c3;
            hash_to_power(&c3, l.nodes[i].attribute, &per_use.at[l.state[i].use]);
            blst_p1_add_or_double(&c3, &c3, &blinding[i]);
            g1_write(ciphertext, &c3);
            continue;
        }
        share_among_children(&l, i);
        for (size_t child = i + 1; child < l.state[i].end; child = l.state[child].end) {
            if (l.nodes[i].threshold == 1)
                blinding[child] = blinding[i];
            else
                g1_multiply(&blinding[child], &h0, &l.state[child].value);
        }
    }
    return OK;
}

static void attach_k2(layout *l, span attribute, const uint8_t *k2) {
    size_t low = 0, high = l->leaves;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (span_compare(span_text(l->nodes[l->by_attribute[middle]].attribute), attribute) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    for (; low < l->leaves && span_equal(span_text(l->nodes[l->by_attribute[low]].attribute), attribute);
         low++)
        l->state[l->by_attribute[low]].k2 = k2;
}

typedef struct {
    size_t node, x, cost;
} candidate;
typedef VEC(candidate) candidates;

static int cheapest_first(const void *a, const void *b) {
    const candidate *x = a, *y = b;
    return x->cost != y->cost ? ORDER(x->cost, y->cost) : ORDER(x->x, y->x);
}

/* The cheapest children that satisfy the gate; none if there are too few. */
static candidates pick_children(const layout *l, size_t gate) {
    candidates picked = {0};
    for (size_t x = 1, i = gate + 1; i < l->state[gate].end; i = l->state[i].end, x++)
        if (l->state[i].cost)
            *vec_push(&picked) = (candidate){.node = i, .x = x, .cost = l->state[i].cost};
    vec_sort(&picked, cheapest_first);
    size_t needed = l->nodes[gate].threshold;
    picked.n = picked.n >= needed ? needed : 0;
    return picked;
}

/* Gives each picked child its gate's coefficient times its own Lagrange coefficient at 0. */
static void interpolate(layout *l, size_t gate) {
    AUTO_FREE candidates picked = pick_children(l, gate);
    AUTO_FREE blst_fr *x = xcalloc(picked.n, sizeof *x);
    blst_fr numerator = l->state[gate].value;
    for (size_t i = 0; i < picked.n; i++) {
        x[i] = fr_of(picked.at[i].x);
        blst_fr_mul(&numerator, &numerator, &x[i]);
    }
    for (size_t i = 0; i < picked.n; i++) {
        blst_fr denominator = x[i], difference;
        for (size_t j = 0; j < picked.n; j++) {
            if (j == i)
                continue;
            blst_fr_sub(&difference, &x[j], &x[i]);
            blst_fr_mul(&denominator, &denominator, &difference);
        }
        node_state *child = &l->state[picked.at[i].node];
        blst_fr_eucl_inverse(&denominator, &denominator);
        blst_fr_mul(&child->value, &numerator, &denominator);
        child->chosen = true;
    }
}

/* Costs go up from the leaves, and coefficients then go down from the root. Returns whether the key will do.
 */
static bool choose_leaves(layout *l) {
    for (size_t i = l->count; i-- > 0;) {
        l->state[i].cost = l->state[i].k2 ? 1 : 0;
        AUTO_FREE candidates picked = pick_children(l, i);
        vec_each (child, &picked)
            l->state[i].cost += child->cost;
    }
    l->state[0].chosen = l->state[0].cost > 0;
    l->state[0].value = fr_of(1);
    for (size_t i = 0; i < l->count; i++)
        if (l->state[i].chosen && !l->nodes[i].attribute)
            interpolate(l, i);
    return l->state[0].chosen;
}

static STATUS add_power(blst_p1 *sum, const uint8_t *encoded, const blst_fr *exponent) {
    SCOPED(blst_p1) term;
    TRY(g1_decode(encoded, &term));
    g1_multiply(&term, &term, exponent);
    blst_p1_add_or_double(sum, sum, &term);
    return OK;
}

static STATUS pair_with(blst_fp12 *product, const blst_p1 *p, const uint8_t *encoded_q) {
    blst_p2_affine q;
    TRY(g2_decode(encoded_q, &q));
    pair_into(product, p, &q);
    return OK;
}

status abe_decapsulate(span key, const abe_tree *tree, span ciphertext, secret_key *secret) {
    SCOPED(layout) l = lay_out(tree);
    reader k = reader_of(key);
    reader c = reader_of(ciphertext);
    const uint8_t *k1 = rd_take(&k, ABE_G1_BYTES).p;
    const uint8_t *k3 = rd_take(&k, ABE_G2_BYTES).p;
    for (size_t n = rd_count(&k, SIZE_MAX, ABE_G1_BYTES); n; n--) {
        span attribute = rd_name(&k, 256);
        attach_k2(&l, attribute, rd_take(&k, ABE_G1_BYTES).p);
    }
    TRY(rd_finish(&k, "the ABE key"));
    const uint8_t *c1 = rd_take(&c, ABE_G2_BYTES).p;
    const uint8_t *c2 = rd_take(&c, l.most_uses * ABE_G2_BYTES).p;
    const uint8_t *c3 = rd_take(&c, l.leaves * ABE_G1_BYTES).p;
    TRY(rd_finish(&c, "the ABE ciphertext"));
    if (!choose_leaves(&l))
        return failure(ERR_DENIED, "the key's attributes do not satisfy the policy");

    SCOPED(buf) storage = SECRET_BUF;
    size_t size = l.most_uses * sizeof(blst_p1);
    blst_p1 *k2_sums = memset(buf_extend(&storage, size), 0, size);
    blst_p1 c3_sum = {0};
    for (size_t i = 0; i < l.count; i++) {
        if (!l.nodes[i].attribute)
            continue;
        if (l.state[i].chosen) {
            TRY(add_power(&k2_sums[l.state[i].use], l.state[i].k2, &l.state[i].value));
            TRY(add_power(&c3_sum, c3, &l.state[i].value));
        }
        c3 += ABE_G1_BYTES;
    }
    SCOPED(blst_fp12) product = *blst_fp12_one();
    SCOPED(blst_p1) k1_point;
    TRY(g1_decode(k1, &k1_point));
    TRY(pair_with(&product, &k1_point, c1));
    for (size_t j = 0; j < l.most_uses; j++)
        if (!blst_p1_is_inf(&k2_sums[j]))
            TRY(pair_with(&product, &k2_sums[j], c2 + j * ABE_G2_BYTES));
    blst_p1_cneg(&c3_sum, true);
    TRY(pair_with(&product, &c3_sum, k3));
    blst_final_exp(&product, &product);
    secret_from(&product, secret);
    return OK;
}
