/* Choosing how a draft is stored, and signing it.
 *
 * Layers merge as the digits of a binary counter carry. So a stack of N rosters has at most log2(N) + 1
 * levels, and a change is stored again at most that often. */
#include "access/roster_stack.h"
#include "base/clock.h"
#include "base/stored_versions.h"
#include "crypto/sha256.h"

/* A roster up to this size is always whole. One request then reads it, and it needs no other file. */
#define ALWAYS_WHOLE_BYTES (4 * KIB)
/* A stack is at most so many times as large as the whole roster would be. */
enum { MAX_STACK_OVERHEAD = 2 };

static void sort_unique(digests *hashes) {
    vec_sort(hashes, digest_compare);
    size_t kept = 0;
    vec_each (hash, hashes)
        if (kept == 0 || !digest_equal(hash, &hashes->at[kept - 1]))
            hashes->at[kept++] = *hash;
    hashes->n = kept;
}

/* A layer only adds and replaces. */
static bool can_be_layer(const team_roster *draft, const team_roster *before) {
    if (draft->version < FORMAT_2 || draft->version != before->version)
        return false;
    vec_each (attribute, &before->attributes)
        if (!roster_attribute_version(draft, attribute->name))
            return false;
    vec_each (hash, &before->endorsed)
        if (!roster_endorses(draft, hash))
            return false;
    return draft->members.n >= before->members.n && settings_equal(&draft->settings, &before->settings);
}

/* How many levels of the stack stay. The new layer takes in each one that spans no more rosters than it does.
 */
static size_t choose_height(const team_roster *before) {
    uint32_t next = before->number + 1;
    size_t height = LESSER(stack_height(before), (size_t)MAX_BASES);
    for (; height > 0; height--) {
        uint32_t top = stack_level(before, height - 1).number;
        uint32_t below = height > 1 ? stack_level(before, height - 2).number : 0;
        if (top - below > next - top)
            break;
    }
    return height;
}

/* Values are compared by their encodings, so that no field can be overlooked. */
typedef struct {
    buf was, is;
} encodings;

static void encodings_free(encodings *pair) {
    buf_free(&pair->was);
    buf_free(&pair->is);
}

/* It empties both. */
static bool take_difference(encodings *pair) {
    bool differ = !span_equal(buf_span(&pair->was), buf_span(&pair->is));
    pair->was.n = 0;
    pair->is.n = 0;
    return differ;
}

static void select_changes(const team_roster *draft, const team_roster *before, layer_selection *out) {
    SCOPED(encodings) pair = {0};
    for (unsigned part = 1; part <= ALL_PARTS; part <<= 1) {
        roster_parts_write(before, part, &pair.was);
        roster_parts_write(draft, part, &pair.is);
        if (take_difference(&pair))
            out->parts |= part;
    }
    for (size_t i = 0; i < draft->members.n; i++) {
        if (i < before->members.n)
            member_write(&before->members.at[i], &pair.was);
        member_write(&draft->members.at[i], &pair.is);
        out->slots[i] = take_difference(&pair);
    }
    for (size_t i = 0; i < draft->attributes.n; i++) {
        const attribute_version *attribute = &draft->attributes.at[i];
        out->attributes[i] = attribute->version != roster_attribute_version(before, attribute->name);
    }
    for (size_t i = 0; i < draft->endorsed.n; i++)
        out->endorsed[i] = !roster_endorses(before, &draft->endorsed.at[i]);
}

static STATUS select_all_of(const team_roster *draft, span replaced_bytes, layer_selection *out) {
    SCOPED(roster_layer) replaced = {0};
    TRY(roster_layer_parse(replaced_bytes, &replaced));
    out->parts |= replaced.parts;
    vec_each (m, &replaced.listed->members)
        out->slots[m->slot] = true;
    for (size_t i = 0; i < draft->attributes.n; i++)
        out->attributes[i] |= roster_attribute_version(replaced.listed, draft->attributes.at[i].name) > 0;
    for (size_t i = 0; i < draft->endorsed.n; i++)
        out->endorsed[i] |= roster_endorses(replaced.listed, &draft->endorsed.at[i]);
    return OK;
}

static STATUS write_layer(const team_roster *draft, size_t height, buf *out) {
    const team_roster *before = draft->drafted_from;
    roster_base base = stack_level(before, height - 1);
    SCOPED(layer_selection) selection = {.base = &base,
                                         .slots = xcalloc(draft->members.n + 1, sizeof(bool)),
                                         .attributes = xcalloc(draft->attributes.n + 1, sizeof(bool)),
                                         .endorsed = xcalloc(draft->endorsed.n + 1, sizeof(bool))};
    select_changes(draft, before, &selection);
    for (size_t level = height; level < stack_height(before); level++) {
        roster_base replaced = stack_level(before, level);
        TRY(select_all_of(draft, buf_span(&replaced.bytes), &selection));
    }
    roster_layer_write(draft, &selection, out);
    return OK;
}

/* The draft's bytes come as the whole roster, and stay so unless a layer is better. */
static STATUS make_layer_if_better(team_roster *draft) {
    const team_roster *before = draft->drafted_from;
    if (!before || draft->bytes.n <= ALWAYS_WHOLE_BYTES || !can_be_layer(draft, before))
        return OK;
    size_t height = choose_height(before);
    if (height == 0)
        return OK;
    SCOPED(buf) layer = {0};
    TRY(write_layer(draft, height, &layer));
    size_t total = stack_bytes(before, height) + layer.n + sizeof(roster_signatures);
    if (total > LESSER(MAX_STACK_OVERHEAD * draft->bytes.n, ROSTER_MAX_BYTES))
        return OK;

    buf_set(&draft->bytes, buf_span(&layer));
    for (size_t level = 0; level < height; level++) {
        roster_base kept = stack_level(before, level);
        roster_base *copy = vec_push(&draft->bases);
        *copy = (roster_base){.number = kept.number, .hash = kept.hash};
        buf_add(&copy->bytes, buf_span(&kept.bytes));
    }
    return OK;
}

/* Rosters are kept for ever, so one that does not decode would lock everyone out. */
static STATUS check_readable(const team_roster *signed_draft) {
    SCOPED(buf) stack = {0};
    OWNED(team_roster) copy = NULL;
    roster_write_stack(signed_draft, &stack);
    if (roster_decode(buf_span(&stack), &copy) != OK)
        return failure(ERR_FAILED, "cannot make roster %u, which breaks a rule or a limit: %s",
                       signed_draft->number, status_message());
    return OK;
}

status roster_sign(team_roster *draft, const sign_pair *admin, const sign_pair *root,
                   const sign_pair *previous_root) {
    sort_unique(&draft->endorsed);
    sort_unique(&draft->superseded);
    draft->version = version_to_write(STORED_ROSTER, draft->version);
    draft->time = clock_unix();
    stack_cut(draft, 0);
    roster_layer_write(draft, NULL, &draft->bytes);
    if (draft->bytes.n + sizeof(roster_signatures) > ROSTER_MAX_BYTES || draft->members.n > MAX_MEMBERS)
        return failure(ERR_FAILED, "the roster would pass its limit of %d entries or 15 MiB", MAX_MEMBERS);
    TRY(make_layer_if_better(draft));

    span body = buf_span(&draft->bytes);
    roster_signatures all = {.by_admin = sign(admin, ADMIN_SIGNATURE_LABEL, body),
                             .by_root = sign(root, ROOT_SIGNATURE_LABEL, body),
                             .by_previous_root = sign(previous_root, ROOT_SIGNATURE_LABEL, body)};
    buf_value(&draft->bytes, all);
    draft->hash = sha256(buf_span(&draft->bytes));
    return check_readable(draft);
}
