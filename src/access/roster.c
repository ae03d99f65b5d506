#include "access/roster.h"

#include "base/clock.h"
#include "base/stored_versions.h"
#include "crypto/sha256.h"

#define ROOT_SIGNATURE_LABEL "reed roster"
#define ADMIN_SIGNATURE_LABEL "reed roster admin"

enum {
    SIGNATURES_BYTES = 3 * sizeof(signature),
    MAX_OPRF_PUBLIC_BYTES = 512,
    MAX_SEALED_SECRET_BYTES = 8 * KIB,
    LEAST_SLOT_BYTES = 100,
    LEAST_ATTRIBUTE_BYTES = 4,
};

team_roster *roster_new(void) {
    team_roster *r = xcalloc(1, sizeof *r);
    r->references = 1;
    return r;
}

team_roster *roster_keep(team_roster *r) {
    r->references++;
    return r;
}

void roster_drop(team_roster *r) {
    if (atomic_fetch_sub(&r->references, 1) > 1)
        return;
    vec_each (m, &r->members) {
        strings_free(&m->attributes);
        free(m->address);
        buf_free(&m->oprf_secret);
    }
    vec_each (a, &r->attributes)
        free(a->name);
    free(r->members.at);
    free(r->attributes.at);
    free(r->endorsed.at);
    buf_free(&r->oprf_public);
    buf_free(&r->secrets);
    buf_free(&r->bytes);
    free(r);
}

static void write_member(const member *m, buf *out) {
    buf_var(out, m->id);
    buf_var(out, m->added);
    buf_var(out, m->removed);
    buf_var(out, m->kind);
    buf_text(out, m->name);
    buf_value(out, m->sign_key);
    buf_value(out, m->box_key);
    buf_strings(out, &m->attributes);
    buf_text(out, m->address);
    buf_var(out, m->keys_roster);
    buf_value(out, m->keys_hash);
    buf_blob(out, buf_span(&m->oprf_secret));
}

static void read_member(reader *in, team_roster *r) {
    member *m = vec_push(&r->members);
    m->slot = (uint32_t)r->members.n - 1;
    m->id = (uint32_t)rd_var(in, m->slot);
    m->added = (uint32_t)rd_var(in, r->number);
    m->removed = (uint32_t)rd_var(in, r->number);
    m->kind = (member_kind)rd_var(in, MEMBER_KEYD);
    rd_text(in, m->name, sizeof m->name);
    rd_value(in, m->sign_key);
    rd_value(in, m->box_key);
    rd_strings(in, &m->attributes, MAX_ATTRIBUTES_EACH, ATTRIBUTE_SIZE - 1);
    span address = rd_name(in, ADDRESS_SIZE - 1);
    m->address = xstrndup(address.p, address.n);
    m->keys_roster = rd_var32(in);
    rd_value(in, m->keys_hash);
    buf_add(&m->oprf_secret, rd_blob(in, MAX_SEALED_SECRET_BYTES));

    rd_require(in, check_name(m->name, "member") == OK);
    rd_require(in, m->kind == MEMBER_USER || m->attributes.n == 0);
    vec_each (a, &m->attributes)
        rd_require(in, check_attribute(*a) == OK);

    /* A member's later slot repeats the first one's kind and name, and follows one that was retired. */
    member *first = &r->members.at[m->id];
    if (first != m) {
        rd_require(in, first->id == m->id && first->kind == m->kind && strcmp(first->name, m->name) == 0);
        rd_require(in, r->members.at[first->latest].removed != 0);
    }
    first->latest = m->slot;
}

static void write_body(const team_roster *r, buf *out) {
    buf_header(out, "RROS", r->version);
    buf_value(out, r->repository);
    buf_var(out, r->number);
    buf_value(out, r->previous);
    buf_svar(out, r->time);
    buf_var(out, r->signer);
    buf_var(out, r->generation);
    settings_write(&r->settings, out);
    buf_value(out, r->root);
    buf_value(out, r->abe);
    buf_blob(out, buf_span(&r->oprf_public));
    buf_blob(out, buf_span(&r->secrets));
    buf_var(out, r->members.n);
    vec_each (m, &r->members)
        write_member(m, out);
    buf_var(out, r->attributes.n);
    vec_each (a, &r->attributes) {
        buf_text(out, a->name);
        buf_var(out, a->version);
    }
    buf_digests(out, r->endorsed.at, r->endorsed.n);
}

static void read_attribute(reader *in, team_roster *r) {
    attribute_version *attribute = vec_push(&r->attributes);
    span name = rd_name(in, ATTRIBUTE_SIZE - 1);
    attribute->name = xstrndup(name.p, name.n);
    attribute->version = rd_var32(in);
    bool in_order = r->attributes.n == 1 || strcmp(attribute[-1].name, attribute->name) < 0;
    rd_require(in, in_order);
    rd_require(in, attribute->version > 0 && check_attribute(attribute->name) == OK);
}

static void read_endorsed(reader *in, team_roster *r) {
    size_t count;
    const digest *hashes = rd_digests(in, SIZE_MAX, &count);
    for (size_t i = 0; i < count; i++) {
        bool in_order = i == 0 || digest_compare(&hashes[i - 1], &hashes[i]) < 0;
        rd_require(in, in_order);
        vec_add(&r->endorsed, hashes[i]);
    }
}

static void read_body(reader *in, team_roster *r) {
    rd_value(in, r->repository);
    r->number = (uint32_t)rd_var(in, INT32_MAX);
    rd_value(in, r->previous);
    r->time = rd_svar(in);
    r->signer = rd_var32(in);
    r->generation = rd_var32(in);
    settings_read(in, &r->settings);
    rd_value(in, r->root);
    rd_value(in, r->abe);
    buf_add(&r->oprf_public, rd_blob(in, MAX_OPRF_PUBLIC_BYTES));
    buf_add(&r->secrets, rd_blob(in, MAX_SEALED_SECRET_BYTES));
    size_t slot_count = rd_count(in, MAX_MEMBERS, LEAST_SLOT_BYTES);
    for (size_t i = 0; i < slot_count && !in->bad; i++)
        read_member(in, r);
    size_t attribute_count = rd_count(in, MAX_MEMBERS, LEAST_ATTRIBUTE_BYTES);
    for (size_t i = 0; i < attribute_count && !in->bad; i++)
        read_attribute(in, r);
    read_endorsed(in, r);
    rd_require(in, r->number > 0 && r->generation > 0 && r->signer < r->members.n);
}

static int compare_spans(const void *a, const void *b) {
    return span_compare(*(const span *)a, *(const span *)b);
}

/* Whether two active members have one name or one key. */
static bool has_duplicate_members(const team_roster *r) {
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
            return true;
    return false;
}

static span body_of(const team_roster *r) {
    return (span){r->bytes.p, r->bytes.n - SIGNATURES_BYTES};
}

status roster_decode(span bytes, team_roster **out) {
    OWNED(team_roster) r = roster_new();
    reader in = reader_of(bytes);
    TRY(rd_versioned_header(&in, "RROS", known_versions(STORED_ROSTER), "a roster", &r->version));
    rd_require(&in, bytes.n <= ROSTER_MAX_BYTES);
    read_body(&in, r);
    rd_value(&in, r->by_admin);
    rd_value(&in, r->by_root);
    rd_value(&in, r->by_previous_root);
    TRY(rd_finish(&in, "a roster"));
    if (has_duplicate_members(r))
        return failure(ERR_DAMAGED, "roster %u gives two members the same name or key", r->number);
    buf_add(&r->bytes, bytes);
    r->hash = sha256(bytes);
    if (!verify(&r->root, ROOT_SIGNATURE_LABEL, body_of(r), &r->by_root))
        return failure(ERR_DAMAGED, "roster %u is damaged or forged: its signature is wrong", r->number);
    *out = TAKE(r);
    return OK;
}

/* A slot may change its attributes, address and keyring, and be retired once. */
static bool keeps_slot(const member *was, const member *is) {
    bool same_member = was->id == is->id && was->kind == is->kind && strcmp(was->name, is->name) == 0;
    bool same_keys = sign_public_equal(&was->sign_key, &is->sign_key) &&
                     memcmp(&was->box_key, &is->box_key, sizeof is->box_key) == 0;
    bool same_history = was->added == is->added && (!was->removed || was->removed == is->removed);
    return same_member && same_keys && same_history;
}

/* Whether roster `number` dates an arrival or a removal of its own to another roster. `was` is NULL if the
 * slot is new. */
static bool is_backdated(const member *was, const member *is, uint32_t number) {
    if (!was && is->added != number)
        return true;
    bool was_removed = was && was->removed;
    return is->removed && !was_removed && is->removed != number;
}

/* NULL if there is none. */
static const char *flaw_in_succession(const team_roster *previous, const team_roster *next) {
    if (next->number != previous->number + 1 || !digest_equal(&next->previous, &previous->hash) ||
        !digest_equal(&next->repository, &previous->repository))
        return "it does not follow the roster before it";
    if (!verify(&previous->root, ROOT_SIGNATURE_LABEL, body_of(next), &next->by_previous_root))
        return "it is not signed by the authority";
    const member *admin = roster_slot(previous, next->signer);
    if (!admin || !member_is_admin(admin) ||
        !verify(&admin->sign_key, ADMIN_SIGNATURE_LABEL, body_of(next), &next->by_admin))
        return "it is not signed by an admin";
    bool rotated = !sign_public_equal(&next->root, &previous->root);
    uint32_t expected_generation = rotated ? previous->generation + 1 : previous->generation;
    if (next->generation != expected_generation)
        return "its generation does not match its root key";
    if (!settings_equal(&next->settings, &previous->settings))
        return "it changes the repository's settings";
    vec_each (was, &previous->members) {
        const member *is = roster_slot(next, was->slot);
        if (!is || !keeps_slot(was, is))
            return "it rewrites an earlier member";
    }
    vec_each (is, &next->members)
        if (is_backdated(roster_slot(previous, is->slot), is, next->number))
            return "it backdates a member's arrival or removal";
    vec_each (attribute, &previous->attributes)
        if (roster_attribute_version(next, attribute->name) < attribute->version)
            return "it takes an attribute back to an earlier version";
    return NULL;
}

status roster_follows(const team_roster *previous, const team_roster *next) {
    const char *flaw = flaw_in_succession(previous, next);
    if (flaw)
        return failure(ERR_DAMAGED, "roster %u is forged or forked: %s", next->number, flaw);
    return OK;
}

status roster_draft(const team_roster *current, team_roster **draft) {
    TRY(roster_decode(buf_span(&current->bytes), draft));
    (*draft)->number++;
    (*draft)->previous = current->hash;
    return OK;
}

member *roster_append(team_roster *draft, const member *replaces) {
    uint32_t slot = (uint32_t)draft->members.n;
    uint32_t id = replaces ? replaces->id : slot;
    member *m = vec_push(&draft->members);
    *m = (member){.slot = slot, .id = id, .added = draft->number, .address = xstrdup("")};
    draft->members.at[id].latest = slot;
    return m;
}

static int compare_attributes(const void *a, const void *b) {
    return strcmp(((const attribute_version *)a)->name, ((const attribute_version *)b)->name);
}

static int compare_with_name(const void *name, const void *a) {
    return strcmp(name, ((const attribute_version *)a)->name);
}

static attribute_version *find_attribute(const team_roster *r, const char *name) {
    if (r->attributes.n == 0)
        return NULL;
    return bsearch(name, r->attributes.at, r->attributes.n, sizeof(attribute_version), compare_with_name);
}

void roster_advance_attribute(team_roster *draft, const char *name) {
    attribute_version *known = find_attribute(draft, name);
    if (known) {
        known->version++;
        return;
    }
    vec_add(&draft->attributes, ((attribute_version){.name = xstrdup(name), .version = 1}));
    vec_sort(&draft->attributes, compare_attributes);
}

void roster_skip_versions(team_roster *draft, const char *name, uint32_t count) {
    attribute_version *known = find_attribute(draft, name);
    if (known && known->version < INT32_MAX)
        known->version += count;
}

static void sort_unique(digests *hashes) {
    vec_sort(hashes, digest_compare);
    size_t kept = 0;
    vec_each (hash, hashes)
        if (kept == 0 || !digest_equal(hash, &hashes->at[kept - 1]))
            hashes->at[kept++] = *hash;
    hashes->n = kept;
}

status roster_sign(team_roster *draft, const sign_pair *admin, const sign_pair *root,
                   const sign_pair *previous_root) {
    sort_unique(&draft->endorsed);
    draft->version = version_to_write(STORED_ROSTER, draft->version);
    draft->time = clock_unix();
    buf *out = &draft->bytes;
    out->n = 0;
    write_body(draft, out);
    if (out->n + SIGNATURES_BYTES > ROSTER_MAX_BYTES || draft->members.n > MAX_MEMBERS)
        return failure(ERR_FAILED, "the roster would pass its limit of %d entries or 15 MiB", MAX_MEMBERS);
    draft->by_admin = sign(admin, ADMIN_SIGNATURE_LABEL, buf_span(out));
    draft->by_root = sign(root, ROOT_SIGNATURE_LABEL, buf_span(out));
    draft->by_previous_root = sign(previous_root, ROOT_SIGNATURE_LABEL, buf_span(out));
    buf_value(out, draft->by_admin);
    buf_value(out, draft->by_root);
    buf_value(out, draft->by_previous_root);
    draft->hash = sha256(buf_span(out));
    /* Rosters are kept for ever, so one that does not decode would lock everyone out. */
    OWNED(team_roster) copy = NULL;
    if (roster_decode(buf_span(out), &copy) != OK)
        return failure(ERR_FAILED, "cannot make roster %u, which breaks a rule or a limit: %s", draft->number,
                       status_message());
    return OK;
}

member *roster_find(const team_roster *r, const char *name) {
    vec_each (m, &r->members)
        if (!m->removed && strcmp(m->name, name) == 0)
            return m;
    return NULL;
}

member *roster_find_key(const team_roster *r, const sign_public *key) {
    vec_each (m, &r->members)
        if (!m->removed && sign_public_equal(&m->sign_key, key))
            return m;
    return NULL;
}

member *roster_current(const team_roster *r, uint32_t id) {
    if (id >= r->members.n || r->members.at[id].id != id)
        return NULL;
    member *m = &r->members.at[r->members.at[id].latest];
    return m->removed ? NULL : m;
}

const member *roster_slot(const team_roster *r, uint32_t slot) {
    return slot < r->members.n ? &r->members.at[slot] : NULL;
}

const char *roster_name(const team_roster *r, uint32_t slot) {
    return slot < r->members.n ? r->members.at[slot].name : "?";
}

uint32_t roster_attribute_version(const team_roster *r, const char *attribute) {
    const attribute_version *known = find_attribute(r, attribute);
    return known ? known->version : 0;
}

bool roster_endorses(const team_roster *r, const digest *hash) {
    return r->endorsed.n && bsearch(hash, r->endorsed.at, r->endorsed.n, sizeof *hash, digest_compare);
}

size_t roster_count(const team_roster *r, member_kind kind) {
    size_t n = 0;
    vec_each (m, &r->members)
        if (!m->removed && m->kind == kind)
            n++;
    return n;
}

bool roster_demotes(const team_roster *previous, const team_roster *next, uint32_t slot) {
    const member *was = roster_slot(previous, slot);
    const member *is = roster_slot(next, slot);
    if (!was || !is || was->removed)
        return false;
    vec_each (attribute, &was->attributes)
        if (!member_has(is, *attribute))
            return true;
    return is->removed != 0;
}

bool roster_had_earlier(const team_roster *r, uint32_t slot, uint32_t number) {
    const member *m = roster_slot(r, slot);
    return m && m->added <= number && number < (m->removed ? m->removed : r->number);
}

bool member_has(const member *m, const char *attribute) {
    return !m->removed && strings_has(&m->attributes, attribute);
}

const char *member_kind_name(member_kind kind) {
    static const char *const names[] = {
        [MEMBER_USER] = "user",
        [MEMBER_HOST] = "write-only",
        [MEMBER_SERVER] = "server",
        [MEMBER_KEYD] = "keyd",
    };
    return names[kind];
}
