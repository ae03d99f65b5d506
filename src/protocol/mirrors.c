#include "protocol/mirrors.h"

void list_mirrors_reply_free(list_mirrors_reply *reply) {
    vec_each (mirror, &reply->mirrors)
        free(mirror->address);
    free(reply->mirrors.at);
    *reply = (list_mirrors_reply){0};
}

void list_mirrors_reply_encode(const list_mirrors_reply *reply, buf *out) {
    buf_var(out, reply->mirrors.n);
    vec_each (mirror, &reply->mirrors) {
        buf_text(out, mirror->address);
        buf_var(out, (uint64_t)mirror->time);
        buf_u8(out, mirror->is_complete);
    }
    buf_var(out, reply->unreadable);
    buf_text(out, reply->store_trouble);
}

status list_mirrors_reply_decode(span bytes, list_mirrors_reply *out) {
    reader in = reader_of(bytes);
    list_mirrors_reply_free(out);
    for (size_t left = rd_count(&in, MAX_LISTED_MIRRORS, 3); left > 0; left--) {
        char address[LISTED_ADDRESS_MAX_BYTES + 1];
        listed_mirror *mirror = vec_push(&out->mirrors);
        rd_text(&in, address, sizeof address);
        mirror->address = xstrdup(address);
        mirror->time = rd_var32(&in);
        mirror->is_complete = rd_bool(&in);
    }
    out->unreadable = rd_var32(&in);
    rd_text(&in, out->store_trouble, sizeof out->store_trouble);
    return reply_finish(&in);
}
