#include "access/roster_stack.h"

#include "base/stored_versions.h"

roster_base stack_level(const team_roster *r, size_t level) {
    if (level < r->bases.n)
        return r->bases.at[level];
    return (roster_base){.number = r->number, .hash = r->hash, .bytes = r->bytes};
}

size_t stack_bytes(const team_roster *r, size_t height) {
    size_t total = 0;
    for (size_t level = 0; level < height; level++)
        total += stack_level(r, level).bytes.n;
    return total;
}

size_t stack_height_at(const team_roster *r, uint32_t number) {
    size_t height = stack_height(r);
    while (height > 0 && stack_level(r, height - 1).number != number)
        height--;
    return height;
}

void stack_cut(team_roster *r, size_t height) {
    vec_add(&r->bases, stack_level(r, r->bases.n));
    r->bytes = (buf){0};
    for (; r->bases.n > height; r->bases.n--)
        buf_free(&r->bases.at[r->bases.n - 1].bytes);
}

void roster_write_stack(const team_roster *r, buf *out) {
    vec_each (base, &r->bases)
        buf_add(out, buf_span(&base->bytes));
    buf_add(out, buf_span(&r->bytes));
}

/* Both lists of slots ascend. */
static bool lists_slots_of(const team_roster *upper, const team_roster *lower) {
    size_t at = 0;
    vec_each (m, &lower->members) {
        while (at < upper->members.n && upper->members.at[at].slot < m->slot)
            at++;
        if (at == upper->members.n || upper->members.at[at].slot != m->slot)
            return false;
    }
    return true;
}

static bool lists_all_of(const roster_layer *upper, span lower_bytes) {
    SCOPED(roster_layer) lower = {0};
    if (roster_layer_parse(lower_bytes, &lower) != OK)
        return false;
    vec_each (attribute, &lower.listed->attributes)
        if (!roster_attribute_version(upper->listed, attribute->name))
            return false;
    vec_each (hash, &lower.listed->endorsed)
        if (!roster_endorses(upper->listed, hash))
            return false;
    return (lower.parts & ~upper->parts) == 0 && lists_slots_of(upper->listed, lower.listed);
}

static bool leaves_a_gap(const team_roster *below, const roster_layer *layer) {
    size_t count = below->members.n;
    vec_each (m, &layer->listed->members) {
        if (m->slot > count)
            return true;
        if (m->slot == count)
            count++;
    }
    return false;
}

const char *flaw_in_stacking(const team_roster *below, const roster_layer *layer) {
    size_t height = stack_height_at(below, layer->base);
    if (height == 0 || below->version < FORMAT_2)
        return "its base is not in the stack of the roster before it";
    roster_base base = stack_level(below, height - 1);
    if (!digest_equal(&base.hash, &layer->base_hash) ||
        !digest_equal(&below->repository, &layer->listed->repository))
        return "its base is another roster than the one of that number";
    if (height > MAX_BASES || stack_bytes(below, height) + layer->listed->bytes.n > ROSTER_MAX_BYTES)
        return "its stack is too large";
    /* Those who follow the chain lay it on the roster before, and those who load it lay it on its base. Both
     * must get the same roster, so it has to list again all that the layers between those two list. */
    for (size_t level = height; level < stack_height(below); level++) {
        roster_base replaced = stack_level(below, level);
        if (!lists_all_of(layer, buf_span(&replaced.bytes)))
            return "it leaves out a change that was made since its base";
    }
    return leaves_a_gap(below, layer) ? "it skips a slot" : NULL;
}

static void take_slots(team_roster *r, team_roster *listed) {
    vec_each (m, &listed->members) {
        if (m->slot == r->members.n)
            vec_push(&r->members);
        member *place = &r->members.at[m->slot];
        m->latest = place->latest;
        member_free(place);
        *place = *m;
    }
    listed->members.n = 0;
}

typedef struct {
    void *at;
    size_t n;
} sorted_array;

/* `kept` has room for the added elements after its own. It merges from the end, so each moves at most once.
 */
static void merge(sorted_array kept, sorted_array added, size_t size,
                  int compare(const void *, const void *)) {
    while (added.n > 0) {
        char *place = (char *)kept.at + (kept.n + added.n - 1) * size;
        sorted_array *greater = &added;
        if (kept.n > 0 &&
            compare((char *)kept.at + (kept.n - 1) * size, (char *)added.at + (added.n - 1) * size) > 0)
            greater = &kept;
        greater->n--;
        memcpy(place, (char *)greater->at + greater->n * size, size);
    }
}

static int compare_attributes(const void *a, const void *b) {
    return strcmp(((const attribute_version *)a)->name, ((const attribute_version *)b)->name);
}

static void set_attributes(team_roster *r, const team_roster *listed) {
    AUTO_FREE VEC(attribute_version) added = {0};
    vec_each (attribute, &listed->attributes) {
        if (roster_attribute_version(r, attribute->name))
            roster_set_attribute(r, attribute->name, attribute->version);
        else
            vec_add(&added,
                    ((attribute_version){.name = xstrdup(attribute->name), .version = attribute->version}));
    }
    size_t kept = r->attributes.n;
    for (size_t i = 0; i < added.n; i++)
        vec_push(&r->attributes);
    merge((sorted_array){r->attributes.at, kept}, (sorted_array){added.at, added.n}, sizeof *added.at,
          compare_attributes);
}

static void add_endorsements(team_roster *r, const team_roster *listed) {
    AUTO_FREE digests added = {0};
    vec_each (hash, &listed->endorsed)
        if (!roster_endorses(r, hash))
            vec_add(&added, *hash);
    size_t kept = r->endorsed.n;
    for (size_t i = 0; i < added.n; i++)
        vec_push(&r->endorsed);
    merge((sorted_array){r->endorsed.at, kept}, (sorted_array){added.at, added.n}, sizeof *added.at,
          digest_compare);
}

void roster_apply_layer(team_roster *r, roster_layer *layer) {
    team_roster *listed = layer->listed;
    stack_cut(r, stack_height_at(r, layer->base));
    buf_add(&r->bytes, buf_span(&listed->bytes));
    roster_set_head(r, listed);
    roster_parts_set(r, layer->parts, listed);
    take_slots(r, listed);
    set_attributes(r, listed);
    add_endorsements(r, listed);
}

/* A member's later slot repeats the first one's kind and name, and follows one that was retired. */
status roster_link_slot(team_roster *r, uint32_t slot) {
    const member *m = &r->members.at[slot];
    member *first = &r->members.at[m->id];
    bool is_same_member = first->id == m->id && first->kind == m->kind && strcmp(first->name, m->name) == 0;
    if (first != m && (!is_same_member || !r->members.at[first->latest].removed))
        return failure(ERR_DAMAGED, "roster %u is malformed: slot %u does not fit its member's earlier ones",
                       r->number, slot);
    first->latest = slot;
    return OK;
}

status roster_has_duplicates(const team_roster *r) {
    return failure(ERR_DAMAGED, "roster %u gives two members the same name or key", r->number);
}

status roster_check_counts(const team_roster *r) {
    if (r->signer >= r->members.n)
        return failure(ERR_DAMAGED, "roster %u is malformed: its signer has no slot", r->number);
    if (r->attributes.n > MAX_MEMBERS)
        return failure(ERR_DAMAGED, "roster %u has more than %d attributes", r->number, MAX_MEMBERS);
    return OK;
}

status roster_check_threshold(const team_roster *r) {
    size_t threshold = roster_threshold(r);
    if (threshold == 1)
        return OK;
    if (r->settings.oprf != OPRF_RISTRETTO255)
        return failure(ERR_DAMAGED, "roster %u is malformed: it shares an RSA key", r->number);
    size_t managers = roster_count(r, MEMBER_KEYD);
    if (threshold > managers || 2 * threshold <= managers)
        return failure(ERR_DAMAGED, "roster %u is malformed: it has a threshold of %zu for %zu key managers",
                       r->number, threshold, managers);
    return OK;
}

static int compare_spans(const void *a, const void *b) {
    return span_compare(*(const span *)a, *(const span *)b);
}

static STATUS check_distinct(const team_roster *r) {
    AUTO_FREE spans names = {0};
    AUTO_FREE spans keys = {0};
    vec_each (m, &r->members) {
        if (m->removed)
            continue;
        vec_add(&names, span_text(m->name));
        vec_add(&keys, SPAN_OF(m->sign_key));
    }
    vec_sort(&names, compare_spans);
    vec_sort(&keys, compare_spans);
    for (size_t i = 1; i < names.n; i++)
        if (span_equal(names.at[i - 1], names.at[i]) || span_equal(keys.at[i - 1], keys.at[i]))
            return roster_has_duplicates(r);
    return OK;
}

status roster_finish(team_roster *r) {
    TRY(roster_check_counts(r));
    TRY(roster_check_threshold(r));
    for (uint32_t slot = 0; slot < r->members.n; slot++)
        TRY(roster_link_slot(r, slot));
    return check_distinct(r);
}

/* `*r` is NULL at the bottom of the stack. */
static STATUS add_level(reader *in, team_roster **r) {
    roster_outline outline;
    SCOPED(roster_layer) layer = {0};
    TRY(roster_outline_read(in, &outline));
    TRY(roster_layer_decode(outline.bytes, &layer));
    if (layer.base != (*r ? (*r)->number : 0))
        return failure(ERR_DAMAGED, "roster %u does not come with the rosters that it builds on",
                       outline.number);
    if (!*r) {
        *r = TAKE(layer.listed);
        return OK;
    }
    const char *flaw = flaw_in_stacking(*r, &layer);
    if (flaw)
        return failure(ERR_DAMAGED, "roster %u is forged or forked: %s", outline.number, flaw);
    roster_apply_layer(*r, &layer);
    return OK;
}

status roster_decode(span stack, team_roster **out) {
    OWNED(team_roster) r = NULL;
    reader in = reader_of(stack);
    do {
        TRY(add_level(&in, &r));
    } while (in.n > 0);
    TRY(roster_finish(r));
    *out = TAKE(r);
    return OK;
}

typedef VEC(buf) fetched_bases;

static void fetched_bases_free(fetched_bases *bases) {
    vec_each (base, bases)
        buf_free(base);
    free(bases->at);
}

static STATUS read_outline(span bytes, roster_outline *out) {
    reader in = reader_of(bytes);
    return roster_outline_read(&in, out);
}

status roster_gather_stack(span bytes, roster_getter *get, void *context, buf *out) {
    SCOPED(fetched_bases) bases = {0};
    roster_outline top;
    TRY(read_outline(bytes, &top));
    size_t total = bytes.n;
    for (roster_outline level = top; level.base;) {
        uint32_t number = level.base;
        buf *base = vec_push(&bases);
        status result = get(context, number, base);
        if (result == ERR_NOT_FOUND)
            return failure(ERR_DAMAGED, "roster %u is missing from the key store, and roster %u builds on it",
                           number, top.number);
        TRY(result);
        TRY(read_outline(buf_span(base), &level));
        total += base->n;
        if (bases.n > MAX_BASES || total > ROSTER_MAX_BYTES)
            return failure(ERR_DAMAGED, "roster %u is forged: its stack is too large", top.number);
    }
    for (size_t left = bases.n; left > 0; left--)
        buf_add(out, buf_span(&bases.at[left - 1]));
    buf_add(out, bytes);
    return OK;
}
