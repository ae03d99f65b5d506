#include "store/dispersal/calls.h"

#include "base/clock.h"
#include "base/threads.h"

#include <errno.h>
#include <math.h>

/* A buffer of a share's size would otherwise be mapped and faulted in for every call. */
enum { MAX_KEPT_BUFFERS = 4, LARGE_BUFFER = 256 * KIB };
#define CANCEL_POLL_SECONDS 0.1

struct site_link {
    char *url;
    pthread_mutex_t opening;
    _Atomic(store *) opened;
    _Atomic uint64_t upload_rate;
    _Atomic double identified_at;
    pthread_mutex_t lock; /* of all below */
    size_t users, left_behind;
    VEC(buf) kept_buffers;
};

site_link *link_new(const char *url) {
    site_link *link = xcalloc(1, sizeof *link);
    link->url = xstrdup(url);
    link->users = 1;
    link->identified_at = clock_seconds();
    return link;
}

static bool is_last_user(site_link *link) {
    LOCK(&link->lock);
    return --link->users == 0;
}

void link_release(site_link *link) {
    if (!is_last_user(link))
        return;
    if (link->opened)
        store_close(link->opened);
    vec_each (kept, &link->kept_buffers)
        buf_free(kept);
    free(link->kept_buffers.at);
    free(link->url);
    free(link);
}

store *link_store(site_link *link) {
    return link->opened;
}

void link_limit_uploads(site_link *link, uint64_t rate) {
    link->upload_rate = rate;
    if (link->opened)
        store_limit_uploads(link->opened, rate);
}

bool link_is_stuck(site_link *link) {
    LOCK(&link->lock);
    return link->left_behind > 0;
}

double link_identified_at(site_link *link) {
    return link->identified_at;
}

void link_note_identified(site_link *link) {
    link->identified_at = clock_seconds();
}

/* Opening may fail for want of credentials, or run a program for them. That must cost only this site. */
static STATUS open_link(site_link *link) {
    LOCK(&link->opening);
    if (link->opened)
        return OK;
    store *opened = NULL;
    TRY(store_open(link->url, &opened));
    link->opened = opened;
    if (link->upload_rate)
        store_limit_uploads(opened, link->upload_rate);
    return OK;
}

/* The caller's operation may be over by the time that a call ends, so the call has one of its own. */
static void keep_warning(void *context, const reed_event *event) {
    site_call *call = context;
    if (event->kind == REED_EVENT_WARNING)
        strings_add(&call->warnings, event->message);
}

void *call_new(size_t size, site_link *link, call_work *work, const char *name) {
    site_call *call = xcalloc(1, size);
    call->work = work;
    call->name = xstrdup(name);
    call->link = link;
    call->op.options = (reed_operation_options){.on_event = keep_warning, .context = call};
    LOCK(&link->lock);
    link->users++;
    if (link->kept_buffers.n)
        call->bytes = link->kept_buffers.at[--link->kept_buffers.n];
    return call;
}

static void keep_or_free_buffer(site_link *link, buf *bytes) {
    LOCK(&link->lock);
    if (bytes->cap >= LARGE_BUFFER && link->kept_buffers.n < MAX_KEPT_BUFFERS) {
        bytes->n = 0;
        vec_add(&link->kept_buffers, *bytes);
    } else {
        buf_free(bytes);
    }
}

void call_discard(site_call *call) {
    if (call->free_rest)
        call->free_rest(call);
    keep_or_free_buffer(call->link, &call->bytes);
    link_release(call->link);
    strings_free(&call->warnings);
    free(call->name);
    free(call);
}

/* Returns whether anybody still waits for the call. */
static bool announce_end(site_call *call) {
    LOCK(&call->link->lock);
    call->is_done = true;
    if (!call->group) {
        call->link->left_behind--;
        return false;
    }
    sem_post(&call->group->news);
    return true;
}

static void *run_call(void *context) {
    site_call *call = context;
    operation_enter(&call->op);
    status result = open_link(call->link);
    if (result == OK)
        result = call->work(call, call->link->opened);
    status_save(&call->outcome, result);
    operation_enter(NULL);
    if (!announce_end(call))
        call_discard(call);
    return NULL;
}

void group_start(call_group *group, size_t site, site_call *call) {
    if (!group->started)
        sem_init(&group->news, 0, 0);
    group->calls[site] = call;
    group->started |= site_bit(site);
    group->pending |= site_bit(site);
    call->group = group;
    call->active_at = clock_seconds();
    status result = thread_start(&call->thread, run_call, call);
    call->has_thread = result == OK;
    if (!call->has_thread) {
        status_save(&call->outcome, result);
        announce_end(call);
    }
}

static site_set collect_ended(call_group *group) {
    site_set ended = 0;
    for (size_t site = 0; site < MAX_SITES; site++) {
        if (!site_set_has(group->pending, site) || !group->calls[site]->is_done)
            continue;
        ended |= site_bit(site);
        vec_each (text, &group->calls[site]->warnings)
            warning("%s", *text);
    }
    group->pending &= ~ended;
    return ended;
}

status group_wait(call_group *group, double deadline, site_set *ended) {
    for (;;) {
        *ended = collect_ended(group);
        double left = deadline - clock_seconds();
        if (*ended || !group->pending || left <= 0)
            return OK;
        struct timespec until = deadline_after(LESSER(left, CANCEL_POLL_SECONDS));
        /* A quick call ends even after an interrupt, since clean-up relies on that. */
        if (sem_timedwait(&group->news, &until) != 0 && errno == ETIMEDOUT)
            TRY(check_cancelled());
    }
}

double group_active_at(const call_group *group) {
    double latest = 0;
    for (size_t site = 0; site < MAX_SITES; site++)
        if (site_set_has(group->pending, site))
            latest = GREATER(latest, (double)group->calls[site]->active_at);
    return latest;
}

status group_run(call_group *group, size_t site, site_call *call) {
    site_set ended;
    group_start(group, site, call);
    while (site_set_has(group->pending, site))
        TRY(group_wait(group, INFINITY, &ended));
    return status_restore(&call->outcome);
}

/* Returns false if the call has ended, and is still the caller's. */
static bool leave_behind(site_call *call) {
    LOCK(&call->link->lock);
    if (call->is_done)
        return false;
    call->group = NULL;
    call->op.cancelled = true;
    call->link->left_behind++;
    pthread_detach(call->thread);
    return true;
}

void call_group_free(call_group *group) {
    for (size_t site = 0; site < MAX_SITES; site++) {
        site_call *call = group->calls[site];
        if (!call || leave_behind(call))
            continue;
        if (call->has_thread)
            pthread_join(call->thread, NULL);
        call_discard(call);
    }
    if (group->started)
        sem_destroy(&group->news);
    memset(group, 0, sizeof *group);
}
