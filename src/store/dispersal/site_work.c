/* The plain calls to a site, and waiting for several. */
#include "base/clock.h"
#include "store/dispersal/internal.h"

#include <math.h>

/* In seconds. */
#define IDENTITY_MAX_AGE 5.0

typedef struct {
    site_call call;
    size_t max;
} get_call;

static status get_blob(site_call *call, store *s) {
    return store_get(s, call->name, ((get_call *)call)->max, &call->bytes);
}

site_call *get_call_new(dispersal *d, size_t number, const char *name, size_t max) {
    get_call *get = call_new(sizeof *get, d->sites[number].link, get_blob, name);
    get->max = max;
    return &get->call;
}

typedef struct {
    site_call call;
    bool if_absent, is_private;
    bool expects_label;
    site_label expected;
} put_call;

/* A disk may have been unmounted or changed since the site was greeted. Its place would take the put all the
 * same, and then be neither a site nor empty. A remote site is asked only now and then, to spare the round
 * trip. */
static STATUS require_same_site(const put_call *put, store *s) {
    site_link *link = put->call.link;
    if (s->abilities.remote && clock_seconds() - link_identified_at(link) < IDENTITY_MAX_AGE)
        return OK;
    site_label found;
    status result = label_get(s, &found);
    if (!is_missing_or_damaged(result))
        TRY(result);
    if (result != OK || found.share != put->expected.share ||
        !digest_equal(&found.all.dispersal, &put->expected.all.dispersal))
        return failure(ERR_FAILED, "it is gone or empty, or another store has taken its place");
    link_note_identified(link);
    return OK;
}

static status put_blob(site_call *call, store *s) {
    const put_call *put = (const put_call *)call;
    if (put->expects_label)
        TRY(require_same_site(put, s));
    span bytes = buf_span(&call->bytes);
    if (put->if_absent && put->is_private)
        return store_put_new_private(s, call->name, bytes);
    if (put->if_absent)
        return store_put_new(s, call->name, bytes);
    return put->is_private ? store_put_private(s, call->name, bytes) : store_put(s, call->name, &bytes, 1);
}

site_call *put_call_new(dispersal *d, size_t number, const store_upload *upload) {
    put_call *put = call_new(sizeof *put, d->sites[number].link, put_blob, upload->name);
    put->if_absent = upload->if_absent;
    put->is_private = upload->is_private;
    return &put->call;
}

void put_call_expect(site_call *call, const site_label *label) {
    put_call *put = (put_call *)call;
    put->expects_label = true;
    put->expected = *label;
}

static status remove_blob(site_call *call, store *s) {
    return store_remove(s, call->name);
}

site_call *remove_call_new(dispersal *d, size_t number, const char *name) {
    return call_new(sizeof(site_call), d->sites[number].link, remove_blob, name);
}

site_set ended_with(const call_group *group, status code) {
    site_set found = 0;
    for (size_t i = 0; i < MAX_SITES; i++)
        if (site_set_has(group->started & ~group->pending, i) && group->calls[i]->outcome.code == code)
            found |= site_bit(i);
    return found;
}

status await_group(dispersal *d, call_group *group, size_t enough, double patience) {
    while (group->pending) {
        site_set answered = ended_with(group, OK) | ended_with(group, ERR_NOT_FOUND);
        double deadline = INFINITY;
        if (site_set_size(answered) >= enough)
            deadline = group_active_at(group) + patience;
        if (clock_seconds() >= deadline) {
            sites_note_silence(d, group);
            return OK;
        }
        site_set ended;
        TRY(group_wait(group, deadline, &ended));
    }
    return OK;
}

status fail_for_lack_of_sites(dispersal *d, const site_view *view, status code, const char *what) {
    SCOPED(buf) causes = {0};
    sites_describe(d, view, &causes);
    return failure(code, "%s, since %s", what, causes.n ? buf_string(&causes) : "its stores fail");
}

double transfer_patience(const dispersal *d) {
    return d->has_upload_limit ? (double)INFINITY : GREATER(retry_patience(), site_patience());
}
