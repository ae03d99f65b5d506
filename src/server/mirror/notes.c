#include "server/mirror/notes.h"

#include "base/file.h"
#include "crypto/sha256.h"
#include "server/handlers.h"
#include "store/dispersal/dispersal.h"

#include <stdio.h>

char *mirror_address_of(const char *address) {
    if (!names_a_scheme(address))
        return path_absolute(address);
    size_t length = strlen(address);
    while (address[length - 1] == '/' && !strchr(":/", address[length - 2]))
        length--;
    return xstrndup(address, length);
}

static blob_name name_of_note(const char *address) {
    digest hash = sha256(span_text(address));
    return layout_mirror_note(&hash);
}

bool mirror_note_exists(const repository *repo, const char *address) {
    AUTO_FREE char *plain = mirror_address_of(address);
    return store_require_byte(repo->keys, name_of_note(plain).s, 0) == OK;
}

status mirror_note_put(const repository *repo, const mirror_head *head) {
    SCOPED(buf) encoded = {0};
    mirror_head_encode(head, &encoded);
    span bytes = buf_span(&encoded);
    return store_put(repo->keys, name_of_note(head->address).s, &bytes, 1);
}

status mirror_note_drop(const repository *repo, const char *address) {
    if (repository_is_read_only(repo))
        return refuse_change_of_mirror(repo->address);
    AUTO_FREE char *plain = mirror_address_of(address);
    blob_name name = name_of_note(plain);
    status result = store_require_byte(repo->keys, name.s, 0);
    if (result == ERR_NOT_FOUND)
        return failure(result, "the repository knows of no mirror at that address. See: reed status");
    if (result != ERR_DAMAGED)
        TRY(result);
    return store_remove(repo->keys, name.s);
}

/* A damaged note is passed over, and the mirror's next update replaces it. */
static STATUS add_note(const repository *repo, const char *name, list_mirrors_reply *reply) {
    SCOPED(buf) bytes = {0};
    mirror_head head;
    status result = store_get(repo->keys, name, MIRROR_HEAD_MAX_BYTES, &bytes);
    if (result == OK)
        result = mirror_head_decode(buf_span(&bytes), name, &head);
    if (is_missing_or_damaged(result) || result == ERR_NEWER) {
        reply->unreadable += result != ERR_NOT_FOUND;
        return OK;
    }
    TRY(result);
    listed_mirror *listed = vec_push(&reply->mirrors);
    listed->address = xstrdup(head.address);
    listed->time = head.time;
    listed->is_complete = mirror_is_complete(&head);
    return OK;
}

status handle_list_mirrors(server_request *request) {
    SCOPED(strings) names = {0};
    SCOPED(list_mirrors_reply) reply = {0};
    TRY(empty_request_decode(request->message));
    TRY(store_names(request->repo->keys, layout_prefix(BLOB_MIRROR_NOTE, NULL).s, &names));
    vec_each (name, &names) {
        if (layout_parse(*name).kind != BLOB_MIRROR_NOTE)
            continue;
        if (reply.mirrors.n + reply.unreadable < MAX_LISTED_MIRRORS)
            TRY(add_note(request->repo, *name, &reply));
        else
            reply.unreadable++;
    }
    status result = store_require_whole(request->repo->data);
    if (result == ERR_FAILED)
        snprintf(reply.store_trouble, sizeof reply.store_trouble, "%s", status_message());
    else
        TRY(result);
    list_mirrors_reply_encode(&reply, request->reply);
    return OK;
}
