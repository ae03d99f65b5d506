#include "client/read/kept.h"

#include "client/requests.h"

void kept_listing_free(kept_listing *kept) {
    vec_each (note, &kept->notes)
        free(note->holds.at);
    free(kept->notes.at);
    buf_free(&kept->roots);
}

/* It also serves bsearch, since a note starts with its id. */
static int compare_ids(const void *a, const void *b) {
    return digest_compare(a, b);
}

/* A page that did not lead further would list the same for ever. */
static STATUS turn_page(const digest *next, digest *from, bool *has_more) {
    *has_more = !digest_is_zero(next);
    if (*has_more && digest_compare(next, from) <= 0)
        return failure(ERR_DAMAGED, "the server lists what it keeps out of order");
    *from = *next;
    return OK;
}

static void take_page(list_kept_reply *reply, kept_listing *out) {
    vec_each (kept, &reply->snapshots) {
        if (kept->root.n) {
            blob_list_append(&out->roots, kept->root);
            out->root_count++;
        }
        *vec_push(&out->notes) =
            (kept_snapshot){.id = kept->id, .deletion = kept->deletion, .holds = kept->holds};
        kept->holds = (snapshot_holds){0};
    }
}

status kept_listing_fetch(const vault *v, list_kept_request request, kept_listing *out) {
    request.vault = v->id;
    SCOPED(list_kept_reply) reply = {0};
    for (bool has_more = v->s->self->kind == MEMBER_USER; has_more;) {
        status result = ask_list_kept(v->s->storage, &request, &reply);
        if (result == ERR_USAGE)
            break;
        TRY(result);
        take_page(&reply, out);
        TRY(turn_page(&reply.next, &request.from, &has_more));
    }
    vec_sort(&out->notes, compare_ids);
    return OK;
}

kept_snapshot *kept_listing_find(const kept_listing *kept, const digest *id) {
    if (kept->notes.n == 0)
        return NULL;
    return bsearch(id, kept->notes.at, kept->notes.n, sizeof *kept->notes.at, compare_ids);
}

static int compare_names(const void *a, const void *b) {
    return strcmp(((const kept_totals *)a)->name, ((const kept_totals *)b)->name);
}

status kept_totals_fetch(session *s, bool with_sizes, kept_totals_list *out) {
    count_kept_request request = {.with_sizes = with_sizes};
    SCOPED(count_kept_reply) reply = {0};
    for (bool has_more = s->self->kind == MEMBER_USER; has_more;) {
        status result = ask_count_kept(s->storage, &request, &reply);
        if (result == ERR_USAGE)
            break;
        TRY(result);
        vec_each (totals, &reply.vaults)
            vec_add(out, *totals);
        TRY(turn_page(&reply.next, &request.from, &has_more));
    }
    vec_sort(out, compare_names);
    return OK;
}
