/* Asking everyone who may know more than the copy. */
#include "client/admin/promotion/promotion.h"

#include "access/dealing.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/admin/first_roster.h"
#include "net/remote.h"
#include "protocol/key_manager.h"

void promotion_plan_free(promotion_plan *p) {
    last_seen_files_free(&p->memory);
    strings_free(&p->seen_directories);
    copy_contents_free(&p->copy);
    roster_pool_free(&p->pool);
    strings_free(&p->sources);
    strings_free(&p->unreached);
    suspensions_free(&p->remembered);
    seen_records_free(&p->records);
    team_roster_release(&p->live);
    free(p->continuation.at);
    vec_each (line, &p->branches) {
        team_roster_release(&line->head);
        team_roster_release(&line->fork);
    }
    free(p->branches.at);
    free(p->superseded.at);
    team_roster_release(&p->draft);
    keyring_free(&p->secrets);
    identity_free(&p->actor);
    promotion_entry_free(&p->entry);
    vec_each (note, &p->notes) {
        free(note->name);
        free(note->detail);
        free(note->command);
    }
    free(p->notes.at);
}

static STATUS read_state_directories(promotion_plan *p) {
    TRY(roster_pool_load(&p->pool, p->memory.directory, "this machine"));
    TRY(suspensions_recall(&p->memory, &p->remembered));
    TRY(vaults_recall(&p->memory, &p->records));
    vec_each (directory, &p->seen_directories) {
        if (!archive_exists(*directory))
            return failure(ERR_USAGE,
                           "--seen: %s has no folder rosters. Give a copy of the directory that a client's "
                           "error names, or a key manager's --state",
                           *directory);
        TRY(roster_pool_load(&p->pool, *directory, *directory));
        TRY(suspensions_recall(&(last_seen_files){.directory = *directory}, &p->remembered));
    }
    return OK;
}

/* A service at one address, and how asking it went. */
typedef struct {
    member_kind kind;
    char name[NAME_SIZE];
    sign_public key;
    char *address;
    status_saved outcome;
} asked_service;
typedef VEC(asked_service) asked_services;

static void asked_services_free(asked_services *list) {
    vec_each (asked, list)
        free(asked->address);
    free(list->at);
}

static bool is_same_service(const asked_service *asked, const member *m) {
    return m && sign_public_equal(&asked->key, &m->sign_key) && strcmp(asked->address, m->address) == 0;
}

static STATUS ask_once(service *link, opcode op, const buf *fields, buf *reply) {
    reply->n = 0;
    return link->call(link, &(message){.op = op, .fields = buf_span(fields)}, reply);
}

static STATUS fetch_kept_rosters(promotion_plan *p, service *link, const char *source) {
    SCOPED(buf) cursor = {0};
    SCOPED(buf) bytes = {0};
    do {
        SCOPED(buf) fields = {0};
        kept_rosters_reply reply;
        kept_rosters_request_encode(&(kept_rosters_request){.cursor = buf_span(&cursor)}, &fields);
        TRY(ask_once(link, OP_GET_KEPT_ROSTERS, &fields, &bytes));
        TRY(kept_rosters_reply_decode(buf_span(&bytes), &reply));
        if (reply.cursor.n && span_compare(reply.cursor, buf_span(&cursor)) <= 0)
            return failure(ERR_DAMAGED, "its list of rosters does not end");
        span roster;
        while (blob_list_next(&reply.rosters, &roster))
            TRY(roster_pool_add(&p->pool, roster, source));
        buf_set(&cursor, reply.cursor);
        TRY(check_cancelled());
    } while (cursor.n);
    return OK;
}

static STATUS fetch_as(promotion_plan *p, const sign_pair *key, const member *manager, team_roster *roster,
                       const char *source) {
    OWNED(service) link = NULL;
    TRY(remote_open_service(manager, key, roster, &link));
    return fetch_kept_rosters(p, link, source);
}

/* A key manager that is behind may not know the admin yet, so the founder's keys are tried too. */
static STATUS fetch_as_any_admin(promotion_plan *p, const member *manager, team_roster *roster) {
    vec_add(&p->sources, xprintf("key manager %s", manager->name));
    const char *source = p->sources.at[p->sources.n - 1];
    const authority *master = &p->custody->authority;
    status result = p->admin ? fetch_as(p, &p->admin->sign, manager, roster, source) : ERR_DENIED;
    for (uint32_t generation = authority_generations(master); result == ERR_DENIED && generation;
         generation--) {
        SCOPED(identity) founder = {0};
        founder_identity(master, generation, &founder);
        result = fetch_as(p, &founder.sign, manager, roster, source);
    }
    return result;
}

/* ERR_DENIED only if it is the key manager itself that refuses. */
static STATUS ask_key_manager(promotion_plan *p, service *link, const member *manager, team_roster *roster) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    offer_promotion_reply at;
    offer_promotion_request_encode(&(offer_promotion_request){0}, &fields);
    if (ask_once(link, OP_OFFER_PROMOTION, &fields, &bytes) != OK ||
        offer_promotion_reply_decode(buf_span(&bytes), &at) != OK)
        return ERR_FAILED;
    if (at.number == 0)
        return failure(ERR_FAILED, "it has lost its state, and knows no roster");
    TRY(fetch_as_any_admin(p, manager, roster));
    if (at.number >= p->copy.roster->number && !roster_pool_find(&p->pool, &at.hash))
        return failure(ERR_FAILED, "it is at roster %u, and has not kept that", at.number);
    return OK;
}

static STATUS ask_service(promotion_plan *p, const member *m, team_roster *roster) {
    SCOPED(identity) stranger = {0};
    OWNED(service) link = NULL;
    identity_generate(&stranger);
    TRY(remote_open_service(m, &stranger.sign, roster, &link));
    if (m->kind == MEMBER_KEYD)
        return ask_key_manager(p, link, m, roster);
    SCOPED(buf) reply = {0};
    return ask_once(link, OP_NEWEST_FORMAT, &(buf){0}, &reply);
}

static STATUS ask_new_services(promotion_plan *p, team_roster *roster, member_kind kind,
                               asked_services *list) {
    vec_each (m, &roster->members) {
        bool is_due = m->kind == kind && !m->removed;
        for (size_t i = 0; is_due && i < list->n; i++)
            is_due = !is_same_service(&list->at[i], m);
        if (!is_due)
            continue;
        asked_service *asked = vec_push(list);
        *asked = (asked_service){.kind = kind, .key = m->sign_key, .address = xstrdup(m->address)};
        memcpy(asked->name, m->name, sizeof asked->name);
        status_save(&asked->outcome, ask_service(p, m, roster));
        TRY(check_cancelled());
    }
    return OK;
}

static STATUS ask_on_every_line(promotion_plan *p, member_kind kind, asked_services *list) {
    TRY(ask_new_services(p, p->live, kind, list));
    vec_each (line, &p->branches)
        TRY(ask_new_services(p, line->head, kind, list));
    return OK;
}

static bool has_retired(const team_roster *roster, const sign_public *key) {
    vec_each (m, &roster->members)
        if (m->removed && sign_public_equal(&m->sign_key, key))
            return true;
    return false;
}

/* The rosters that came in later may have moved or removed it. */
static bool still_counts(const promotion_plan *p, const asked_service *asked) {
    if (has_retired(p->live, &asked->key))
        return false;
    bool is_registered = is_same_service(asked, roster_find_key(p->live, &asked->key));
    vec_each (line, &p->branches) {
        if (has_retired(line->head, &asked->key))
            return false;
        is_registered |= is_same_service(asked, roster_find_key(line->head, &asked->key));
    }
    return is_registered;
}

static STATUS judge_key_managers(promotion_plan *p, const asked_services *list) {
    SCOPED(buf) silent = {0};
    vec_each (asked, list) {
        if (asked->kind != MEMBER_KEYD || asked->outcome.code == OK || !still_counts(p, asked))
            continue;
        if (asked->outcome.code == ERR_DENIED)
            return failure(
                ERR_DENIED,
                "key manager %s knows neither you nor this authority's founder as an admin. So the "
                "authority was rotated, or you were removed, after the copy was made (%s)",
                asked->name, asked->outcome.message);
        strings_add(&p->unreached, asked->name);
        buf_printf(&silent, "%skey manager %s: %s", silent.n ? "; " : "", asked->name,
                   asked->outcome.message);
    }
    if (silent.n && !p->despite_unreachable)
        return failure(
            ERR_FAILED,
            "a key manager may know of a revocation that the copy lacks, so nothing was changed. "
            "Start it, give its state directory with --seen, or go on without it. The last two take "
            "--despite-unreachable (%s)",
            buf_string(&silent));
    if (silent.n)
        warning("going on without %s", buf_string(&silent));
    return OK;
}

static STATUS require_no_server(const asked_services *list) {
    vec_each (asked, list)
        if (asked->kind == MEMBER_SERVER && asked->outcome.code == OK)
            return failure(
                ERR_FAILED,
                "server %s still answers at %s, so the repository is alive and nothing was changed. "
                "Backups would go to two places. Stop every server first",
                asked->name, asked->address);
    return OK;
}

status promotion_gather(promotion_plan *p) {
    SCOPED(asked_services) asked = {0};
    TRY(read_state_directories(p));
    /* A key manager's rosters may name further key managers. */
    size_t asked_before;
    do {
        asked_before = asked.n;
        TRY(promotion_choose_lines(p));
        TRY(ask_on_every_line(p, MEMBER_KEYD, &asked));
    } while (asked.n > asked_before);

    if (!p->despite_original) {
        TRY(ask_new_services(p, p->copy.roster, MEMBER_SERVER, &asked));
        TRY(ask_on_every_line(p, MEMBER_SERVER, &asked));
    }
    TRY(require_no_server(&asked));
    return judge_key_managers(p, &asked);
}
