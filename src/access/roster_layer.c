#include "access/roster_layer.h"

#include "base/stored_versions.h"
#include "crypto/sha256.h"

#define ROSTER_MAGIC "RROS"

enum {
    SIZE_OFFSET = sizeof ROSTER_MAGIC, /* the version takes the place of the NUL */
    MAX_OPRF_PUBLIC_BYTES = 512,
    MAX_SEALED_SECRET_BYTES = 8 * KIB,
    LEAST_SLOT_BYTES = 100,
    LEAST_ATTRIBUTE_BYTES = 4,
};

void roster_layer_free(roster_layer *layer) {
    team_roster_release(&layer->listed);
}

void layer_selection_free(layer_selection *selection) {
    free(selection->slots);
    free(selection->attributes);
    free(selection->endorsed);
}

void member_write(const member *m, buf *out) {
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
    if (member_is_guest(m))
        buf_var(out, (uint64_t)m->expires);
}

static void read_member(reader *in, uint32_t slot, team_roster *r) {
    member *m = vec_push(&r->members);
    m->slot = slot;
    m->id = (uint32_t)rd_var(in, m->slot);
    m->added = (uint32_t)rd_var(in, r->number);
    m->removed = (uint32_t)rd_var(in, r->number);
    m->kind = (member_kind)rd_var(in, r->version >= FORMAT_2 ? MEMBER_GUEST : MEMBER_KEYD);
    rd_text(in, m->name, sizeof m->name);
    rd_value(in, m->sign_key);
    rd_value(in, m->box_key);
    rd_strings(in, &m->attributes, MAX_ATTRIBUTES_EACH, ATTRIBUTE_SIZE - 1);
    span address = rd_name(in, ADDRESS_SIZE - 1);
    m->address = xstrndup(address.p, address.n);
    m->keys_roster = rd_var32(in);
    rd_value(in, m->keys_hash);
    buf_add(&m->oprf_secret, rd_blob(in, MAX_SEALED_SECRET_BYTES));
    if (member_is_guest(m))
        m->expires = (int64_t)rd_var(in, LATEST_EXPIRY);

    rd_require(in, check_name(m->name, "member") == OK);
    rd_require(in, m->kind == MEMBER_USER || m->attributes.n == 0);
    vec_each (a, &m->attributes)
        rd_require(in, check_attribute(*a) == OK);
}

static void write_commitments(const team_roster *r, buf *out) {
    buf_var(out, roster_threshold(r));
    buf_add(out, buf_span(&r->oprf_commitments));
}

static void read_commitments(reader *in, team_roster *r) {
    size_t threshold = rd_var(in, MAX_THRESHOLD);
    rd_require(in, threshold > 0);
    if (!in->bad)
        buf_add(&r->oprf_commitments, rd_take(in, (threshold - 1) * sizeof(voprf_element)));
}

static void read_ascending_hashes(reader *in, size_t max_count, digests *out) {
    size_t count;
    const digest *hashes = rd_digests(in, max_count, &count);
    for (size_t i = 0; i < count; i++) {
        bool in_order = i == 0 || digest_compare(&hashes[i - 1], &hashes[i]) < 0;
        rd_require(in, in_order);
        vec_add(out, hashes[i]);
    }
}

static void write_promotions(const team_roster *r, buf *out) {
    buf_var(out, r->promotions.n);
    vec_each (number, &r->promotions)
        buf_var(out, *number);
    buf_digests(out, r->superseded.at, r->superseded.n);
}

static void read_promotions(reader *in, team_roster *r) {
    size_t count = rd_count(in, MAX_PROMOTIONS, 1);
    for (size_t i = 0; i < count && !in->bad; i++) {
        uint32_t number = (uint32_t)rd_var(in, r->number);
        rd_require(in, number > 1 && number >= roster_latest_promotion(r));
        vec_add(&r->promotions, number);
    }
    read_ascending_hashes(in, count ? MAX_SUPERSEDED : 0, &r->superseded);
}

static void copy_promotions(team_roster *r, const team_roster *from) {
    r->promotions.n = 0;
    r->superseded.n = 0;
    vec_each (number, &from->promotions)
        vec_add(&r->promotions, *number);
    vec_each (hash, &from->superseded)
        vec_add(&r->superseded, *hash);
}

void roster_parts_write(const team_roster *r, unsigned parts, buf *out) {
    if (parts & PART_ABE_KEY)
        buf_value(out, r->abe);
    if (parts & PART_OPRF_KEY)
        buf_blob(out, buf_span(&r->oprf_public));
    if (parts & PART_SECRETS)
        buf_blob(out, buf_span(&r->secrets));
    if (parts & PART_COMMITMENTS && r->version >= FORMAT_2)
        write_commitments(r, out);
    if (parts & PART_PROMOTIONS && r->version >= FORMAT_2)
        write_promotions(r, out);
}

static void read_parts(reader *in, unsigned parts, team_roster *r) {
    if (parts & PART_ABE_KEY)
        rd_value(in, r->abe);
    if (parts & PART_OPRF_KEY)
        buf_add(&r->oprf_public, rd_blob(in, MAX_OPRF_PUBLIC_BYTES));
    if (parts & PART_SECRETS)
        buf_add(&r->secrets, rd_blob(in, MAX_SEALED_SECRET_BYTES));
    if (parts & PART_COMMITMENTS && r->version >= FORMAT_2)
        read_commitments(in, r);
    if (parts & PART_PROMOTIONS && r->version >= FORMAT_2)
        read_promotions(in, r);
}

void roster_parts_set(team_roster *r, unsigned parts, const team_roster *from) {
    if (parts & PART_ABE_KEY)
        r->abe = from->abe;
    if (parts & PART_OPRF_KEY)
        buf_set(&r->oprf_public, buf_span(&from->oprf_public));
    if (parts & PART_SECRETS)
        buf_set(&r->secrets, buf_span(&from->secrets));
    if (parts & PART_COMMITMENTS)
        buf_set(&r->oprf_commitments, buf_span(&from->oprf_commitments));
    if (parts & PART_PROMOTIONS)
        copy_promotions(r, from);
}

/* No flags stand for all. */
static bool is_selected(const bool *flags, size_t index) {
    return !flags || flags[index];
}

static void write_count(const bool *flags, size_t length, buf *out) {
    size_t count = 0;
    for (size_t i = 0; i < length; i++)
        count += is_selected(flags, i);
    buf_var(out, count);
}

static void write_slots(const team_roster *r, const layer_selection *selection, buf *out) {
    write_count(selection->slots, r->members.n, out);
    for (size_t i = 0; i < r->members.n; i++) {
        if (!is_selected(selection->slots, i))
            continue;
        if (selection->base)
            buf_var(out, i);
        member_write(&r->members.at[i], out);
    }
}

static void read_slots(reader *in, roster_layer *layer) {
    size_t count = rd_count(in, MAX_MEMBERS, LEAST_SLOT_BYTES);
    uint32_t least = 0;
    for (size_t i = 0; i < count && !in->bad; i++) {
        uint32_t slot = layer->base ? (uint32_t)rd_var(in, MAX_MEMBERS - 1) : least;
        rd_require(in, slot >= least);
        read_member(in, slot, layer->listed);
        least = slot + 1;
    }
}

static void write_attributes(const team_roster *r, const bool *flags, buf *out) {
    write_count(flags, r->attributes.n, out);
    for (size_t i = 0; i < r->attributes.n; i++) {
        if (!is_selected(flags, i))
            continue;
        buf_text(out, r->attributes.at[i].name);
        buf_var(out, r->attributes.at[i].version);
    }
}

static void read_attributes(reader *in, team_roster *r) {
    size_t count = rd_count(in, MAX_MEMBERS, LEAST_ATTRIBUTE_BYTES);
    for (size_t i = 0; i < count && !in->bad; i++) {
        attribute_version *attribute = vec_push(&r->attributes);
        span name = rd_name(in, ATTRIBUTE_SIZE - 1);
        attribute->name = xstrndup(name.p, name.n);
        attribute->version = rd_var32(in);
        bool in_order = i == 0 || strcmp(attribute[-1].name, attribute->name) < 0;
        rd_require(in, in_order);
        rd_require(in, attribute->version > 0 && check_attribute(attribute->name) == OK);
    }
}

static void write_endorsed(const team_roster *r, const bool *flags, buf *out) {
    write_count(flags, r->endorsed.n, out);
    for (size_t i = 0; i < r->endorsed.n; i++)
        if (is_selected(flags, i))
            buf_value(out, r->endorsed.at[i]);
}

static void write_start(const team_roster *r, const roster_base *base, buf *out) {
    bool has_layers = r->version >= FORMAT_2;
    buf_header(out, ROSTER_MAGIC, r->version);
    if (has_layers)
        buf_u32(out, 0); /* the size, which is known only at the end */
    buf_value(out, r->repository);
    buf_var(out, r->number);
    if (has_layers)
        buf_var(out, base ? base->number : 0);
}

/* Leaves `in` after the fields that it has read. */
static STATUS read_start(reader *in, roster_outline *outline, digest *repository) {
    *outline = (roster_outline){.bytes = {.p = in->p, .n = in->n}};
    TRY(rd_versioned_header(in, ROSTER_MAGIC, known_versions(STORED_ROSTER), "a roster", &outline->version));
    bool has_layers = outline->version >= FORMAT_2;
    size_t size = has_layers ? rd_u32(in) : outline->bytes.n;
    rd_value(in, *repository);
    outline->number = (uint32_t)rd_var(in, INT32_MAX);
    outline->base = has_layers ? rd_var32(in) : 0;

    size_t read_so_far = outline->bytes.n - in->n;
    bool has_sound_size = size > read_so_far && size <= outline->bytes.n && size <= ROSTER_MAX_BYTES;
    if (in->bad || !has_sound_size || outline->base >= outline->number)
        return failure(ERR_DAMAGED, "a roster is damaged: it is malformed or cut short");
    outline->bytes.n = size;
    return OK;
}

status roster_outline_read(reader *in, roster_outline *out) {
    reader start = *in;
    digest repository;
    TRY(read_start(&start, out, &repository));
    rd_take(in, out->bytes.n);
    return OK;
}

void roster_layer_write(const team_roster *r, const layer_selection *selection, buf *out) {
    static const layer_selection whole = {.parts = ALL_PARTS};
    if (!selection)
        selection = &whole;
    out->n = 0;
    write_start(r, selection->base, out);
    buf_value(out, r->previous);
    buf_svar(out, r->time);
    buf_var(out, r->signer);
    buf_var(out, r->generation);
    if (selection->base) {
        buf_value(out, selection->base->hash);
        buf_var(out, selection->parts);
    } else {
        settings_write(&r->settings, out);
    }
    buf_value(out, r->root);
    roster_parts_write(r, selection->parts, out);
    write_slots(r, selection, out);
    write_attributes(r, selection->attributes, out);
    write_endorsed(r, selection->endorsed, out);
    if (r->version >= FORMAT_2)
        store_u32(out->p + SIZE_OFFSET, (uint32_t)(out->n + sizeof(roster_signatures)));
}

static void read_rest(reader *in, roster_layer *layer) {
    team_roster *r = layer->listed;
    rd_value(in, r->previous);
    r->time = rd_svar(in);
    r->signer = rd_var32(in);
    r->generation = rd_var32(in);
    rd_require(in, r->generation > 0);
    if (layer->base) {
        rd_value(in, layer->base_hash);
        layer->parts = (unsigned)rd_var(in, ALL_PARTS);
    } else {
        settings_read(in, &r->settings);
        layer->parts = ALL_PARTS;
    }
    rd_value(in, r->root);
    read_parts(in, layer->parts, r);
    read_slots(in, layer);
    read_attributes(in, r);
    read_ascending_hashes(in, SIZE_MAX, &r->endorsed);
    rd_value(in, layer->signatures);
}

status roster_layer_parse(span bytes, roster_layer *out) {
    *out = (roster_layer){.listed = roster_new()};
    team_roster *r = out->listed;
    reader in = reader_of(bytes);
    roster_outline outline;
    TRY(read_start(&in, &outline, &r->repository));
    rd_require(&in, outline.bytes.n == bytes.n);
    r->version = outline.version;
    r->number = outline.number;
    out->base = outline.base;
    read_rest(&in, out);
    return rd_finish(&in, "a roster");
}

status roster_layer_decode(span bytes, roster_layer *out) {
    TRY(roster_layer_parse(bytes, out));
    team_roster *r = out->listed;
    buf_add(&r->bytes, bytes);
    r->hash = sha256(bytes);
    out->body = (span){.p = r->bytes.p, .n = r->bytes.n - sizeof(roster_signatures)};
    if (!verify(&r->root, ROOT_SIGNATURE_LABEL, out->body, &out->signatures.by_root))
        return failure(ERR_DAMAGED, "roster %u is damaged or forged: its signature is wrong", r->number);
    return OK;
}
