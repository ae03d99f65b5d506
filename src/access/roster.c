#include "access/roster.h"

#include "access/roster_layer.h"

team_roster *roster_new(void) {
    team_roster *r = xcalloc(1, sizeof *r);
    r->references = 1;
    return r;
}

team_roster *roster_keep(team_roster *r) {
    r->references++;
    return r;
}

void member_free(member *m) {
    strings_free(&m->attributes);
    free(m->address);
    buf_free(&m->oprf_secret);
}

void roster_drop(team_roster *r) {
    if (atomic_fetch_sub(&r->references, 1) > 1)
        return;
    vec_each (m, &r->members)
        member_free(m);
    vec_each (a, &r->attributes)
        free(a->name);
    vec_each (base, &r->bases)
        buf_free(&base->bytes);
    free(r->members.at);
    free(r->attributes.at);
    free(r->endorsed.at);
    free(r->promotions.at);
    free(r->superseded.at);
    free(r->bases.at);
    buf_free(&r->oprf_public);
    buf_free(&r->oprf_commitments);
    buf_free(&r->secrets);
    buf_free(&r->bytes);
    team_roster_release(&r->drafted_from);
    free(r);
}

static buf copy_of(const buf *original) {
    buf copy = {0};
    buf_add(&copy, buf_span(original));
    return copy;
}

static member copy_member(const member *original) {
    member copy = *original;
    copy.attributes = (strings){0};
    vec_each (attribute, &original->attributes)
        strings_add(&copy.attributes, *attribute);
    copy.address = xstrdup(original->address);
    copy.oprf_secret = copy_of(&original->oprf_secret);
    return copy;
}

void roster_set_head(team_roster *r, const team_roster *from) {
    r->version = from->version;
    r->repository = from->repository;
    r->number = from->number;
    r->previous = from->previous;
    r->time = from->time;
    r->signer = from->signer;
    r->generation = from->generation;
    r->root = from->root;
    r->hash = from->hash;
}

team_roster *roster_copy(const team_roster *original) {
    team_roster *copy = roster_new();
    roster_set_head(copy, original);
    copy->settings = original->settings;
    roster_parts_set(copy, ALL_PARTS, original);
    vec_each (m, &original->members)
        vec_add(&copy->members, copy_member(m));
    vec_each (a, &original->attributes)
        vec_add(&copy->attributes, ((attribute_version){.name = xstrdup(a->name), .version = a->version}));
    vec_each (hash, &original->endorsed)
        vec_add(&copy->endorsed, *hash);
    vec_each (base, &original->bases)
        vec_add(&copy->bases,
                ((roster_base){.number = base->number, .hash = base->hash, .bytes = copy_of(&base->bytes)}));
    copy->bytes = copy_of(&original->bytes);
    return copy;
}

team_roster *roster_draft(team_roster *current) {
    team_roster *draft = roster_copy(current);
    draft->drafted_from = roster_keep(current);
    draft->number++;
    draft->previous = current->hash;
    return draft;
}

member *roster_append(team_roster *draft, const member *replaces) {
    uint32_t slot = (uint32_t)draft->members.n;
    uint32_t id = replaces ? replaces->id : slot;
    member *m = vec_push(&draft->members);
    *m = (member){.slot = slot, .id = id, .added = draft->number, .address = xstrdup("")};
    draft->members.at[id].latest = slot;
    return m;
}

static int compare_with_name(const void *name, const void *a) {
    return strcmp(name, ((const attribute_version *)a)->name);
}

static attribute_version *find_attribute(const team_roster *r, const char *name) {
    if (r->attributes.n == 0)
        return NULL;
    return bsearch(name, r->attributes.at, r->attributes.n, sizeof(attribute_version), compare_with_name);
}

void roster_set_attribute(team_roster *draft, const char *name, uint32_t version) {
    attribute_version *known = find_attribute(draft, name);
    if (known) {
        known->version = version;
        return;
    }
    attribute_version *place = vec_push(&draft->attributes);
    for (; place > draft->attributes.at && strcmp(place[-1].name, name) > 0; place--)
        *place = place[-1];
    *place = (attribute_version){.name = xstrdup(name), .version = version};
}

void roster_advance_attribute(team_roster *draft, const char *name) {
    roster_set_attribute(draft, name, roster_attribute_version(draft, name) + 1);
}

void roster_skip_versions(team_roster *draft, const char *name, uint32_t count) {
    attribute_version *known = find_attribute(draft, name);
    if (known && known->version < INT32_MAX)
        known->version += count;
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

bool roster_supersedes(const team_roster *r, const digest *hash) {
    return r->superseded.n && bsearch(hash, r->superseded.at, r->superseded.n, sizeof *hash, digest_compare);
}

uint32_t roster_promotions_until(const team_roster *r, uint32_t number) {
    uint32_t count = 0;
    while (count < r->promotions.n && r->promotions.at[count] <= number)
        count++;
    return count;
}

size_t roster_count(const team_roster *r, member_kind kind) {
    size_t n = 0;
    vec_each (m, &r->members)
        if (!m->removed && m->kind == kind)
            n++;
    return n;
}

size_t roster_threshold(const team_roster *r) {
    return 1 + r->oprf_commitments.n / sizeof(voprf_element);
}

bool roster_changes_key_managers(const team_roster *r) {
    vec_each (m, &r->members)
        if (m->kind == MEMBER_KEYD && (m->added == r->number || m->removed == r->number))
            return true;
    return false;
}

bool member_lacks_any_of(const member *m, const member *other) {
    vec_each (attribute, &other->attributes)
        if (!member_has(m, *attribute))
            return true;
    return false;
}

bool member_is_demoted(const member *was, const member *is) {
    return !was->removed && (is->removed || member_lacks_any_of(is, was));
}

bool roster_demotes(const team_roster *previous, const team_roster *next, uint32_t slot) {
    const member *was = roster_slot(previous, slot);
    const member *is = roster_slot(next, slot);
    return was && is && member_is_demoted(was, is);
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
        [MEMBER_USER] = "user", [MEMBER_HOST] = "write-only", [MEMBER_SERVER] = "server",
        [MEMBER_KEYD] = "keyd", [MEMBER_GUEST] = "guest",
    };
    return names[kind];
}
