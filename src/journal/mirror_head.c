#include "journal/mirror_head.h"

#include "format/layout.h"
#include "journal/envelope.h"

/* An update may delete the head between a reader's listing and its get. */
enum { READ_ATTEMPTS = 4 };

void mirror_head_encode(const mirror_head *head, buf *out) {
    envelope_begin(out, STORED_MIRROR_HEAD);
    buf_value(out, head->repository);
    buf_var(out, head->entry);
    buf_value(out, head->hash);
    buf_u8(out, head->has_single_writer);
    buf_svar(out, head->time);
    buf_text(out, head->address);
    buf_text(out, head->origin);
    buf_var(out, head->missing);
    buf_u8(out, head->has_lost_pieces);
    buf_var(out, head->cleaned);
    buf_var(out, head->checkpoint);
    buf_var(out, head->inventory.files);
    buf_u64(out, head->inventory.checksum);
    envelope_seal(out);
}

status mirror_head_decode(span bytes, const char *what, mirror_head *out) {
    reader in;
    digest checksum;
    *out = (mirror_head){0};
    TRY(envelope_open(bytes, STORED_MIRROR_HEAD, what, &in, &checksum));
    rd_value(&in, out->repository);
    out->entry = rd_var32(&in);
    rd_value(&in, out->hash);
    out->has_single_writer = rd_bool(&in);
    out->time = rd_svar(&in);
    rd_text(&in, out->address, sizeof out->address);
    rd_text(&in, out->origin, sizeof out->origin);
    out->missing = rd_var(&in, UINT64_MAX);
    out->has_lost_pieces = rd_bool(&in);
    out->cleaned = rd_var32(&in);
    out->checkpoint = rd_var32(&in);
    out->inventory.files = rd_var(&in, UINT64_MAX);
    out->inventory.checksum = rd_u64(&in);
    rd_require(&in, out->entry > 0 && out->cleaned <= out->entry && out->checkpoint <= out->entry);
    rd_require(&in, out->time >= 0 && out->time <= UINT32_MAX);
    return rd_finish(&in, what);
}

static STATUS list_heads(store *mirror, strings *names) {
    blob_name prefix = layout_prefix(BLOB_MIRROR_HEAD, NULL);
    strings_free(names);
    TRY(store_names(mirror, prefix.s, names));
    return store_names(mirror, layout_spare(prefix.s).s, names);
}

static bool is_later(parsed_name name, uint32_t entry, uint64_t tag) {
    return name.number != entry ? name.number > entry : name.tag > tag;
}

static parsed_name newest_of(const strings *names) {
    parsed_name newest = {0};
    vec_each (name, names) {
        parsed_name parsed = layout_parse(*name);
        if (parsed.kind == BLOB_MIRROR_HEAD && is_later(parsed, newest.number, newest.tag))
            newest = parsed;
    }
    return newest;
}

status mirror_newest_entry(store *mirror, uint32_t *entry) {
    SCOPED(strings) names = {0};
    TRY(list_heads(mirror, &names));
    *entry = newest_of(&names).number;
    return OK;
}

static STATUS read_copy(store *mirror, const char *name, mirror_head *out) {
    SCOPED(buf) bytes = {0};
    TRY(store_get(mirror, name, MIRROR_HEAD_MAX_BYTES, &bytes));
    TRY(mirror_head_decode(buf_span(&bytes), name, out));
    parsed_name parsed = layout_parse(name);
    out->tag = parsed.tag;
    if (out->entry != parsed.number)
        return failure(ERR_DAMAGED, "%s is damaged: it does not match its name", name);
    return OK;
}

status mirror_head_read(store *mirror, mirror_head *out, strings *listed) {
    SCOPED(strings) own_list = {0};
    strings *names = listed ? listed : &own_list;
    for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        TRY(list_heads(mirror, names));
        parsed_name newest = newest_of(names);
        *out = (mirror_head){0};
        if (!newest.number)
            return OK;
        blob_name name = layout_mirror_head(newest.number, newest.tag);
        status result = read_copy(mirror, name.s, out);
        if (is_missing_or_damaged(result))
            result = read_copy(mirror, layout_spare(name.s).s, out);
        if (!is_missing_or_damaged(result))
            return result;
    }
    blob_name prefix = layout_prefix(BLOB_MIRROR_HEAD, NULL);
    return failure(
        ERR_DAMAGED,
        "the head of the mirror %s has no good copy (%s). Delete %s and %s there, and run reed mirror again",
        mirror->url, status_message(), prefix.s, layout_spare(prefix.s).s);
}

status mirror_head_put(store *mirror, mirror_head *head, strings *listed) {
    SCOPED(buf) encoded = {0};
    mirror_head_encode(head, &encoded);
    span bytes = buf_span(&encoded);
    head->tag++;
    blob_name name = layout_mirror_head(head->entry, head->tag);
    blob_name spare = layout_spare(name.s);
    TRY(store_put(mirror, spare.s, &bytes, 1));
    TRY(store_put(mirror, name.s, &bytes, 1));

    vec_each (other, listed)
        if (!is_later(layout_parse(*other), head->entry, head->tag - 1))
            TRY(store_remove(mirror, *other));
    strings_free(listed);
    strings_add(listed, name.s);
    strings_add(listed, spare.s);
    return OK;
}

status mirror_heads_delete(store *former_mirror) {
    SCOPED(strings) names = {0};
    TRY(list_heads(former_mirror, &names));
    vec_each (name, &names)
        TRY(store_remove(former_mirror, *name));
    return OK;
}
