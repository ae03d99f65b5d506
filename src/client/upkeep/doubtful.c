#include "client/upkeep/doubtful.h"

#include "base/idmap.h"
#include "client/read/substitutions.h"
#include "client/requests.h"

typedef struct {
    digests *list;
    idmap listed;
} doubtful_set;

static void doubtful_set_free(doubtful_set *set) {
    idmap_free(&set->listed);
}

static void add_doubtful(doubtful_set *set, const digest *package) {
    if (!idmap_get(&set->listed, package))
        vec_add(set->list, *package);
    idmap_put(&set->listed, package, set);
}

/* A substitution is doubtful if it cannot be opened, or leads to a doubtful package. */
static status judge_substitution(void *context, const digest *replaced, const extents *list) {
    doubtful_set *set = context;
    bool is_doubtful = !list;
    for (size_t i = 0; !is_doubtful && i < list->n; i++)
        is_doubtful = idmap_get(&set->listed, &list->at[i].chunk.package) != NULL;
    if (is_doubtful)
        add_doubtful(set, replaced);
    return OK;
}

static STATUS add_substituted(vault *v, doubtful_set *set) {
    status result = vault_unlock(v);
    /* No snapshot opens then, which the check reports. */
    if (result == ERR_DAMAGED)
        return OK;
    TRY(result);
    for (int steps = 0; steps < MOST_SUBSTITUTION_STEPS; steps++) {
        size_t before = set->list->n;
        TRY(substitutions_each(v, (id_list){0}, &(substitution_visitor){judge_substitution, set}, NULL));
        if (set->list->n == before)
            break;
    }
    return OK;
}

status list_doubtful_packages(vault *v, const digests *bad_pieces, digests *out) {
    if (!may_read(vault_head(v), v->s->self))
        return OK;
    SCOPED(doubtful_set) set = {.list = out};
    SCOPED(list_suspects_reply) reply = {0};
    TRY(ask_list_suspects(v->s->storage, &(list_suspects_request){.vault = v->id}, &reply));
    vec_each (package, &reply.packages)
        add_doubtful(&set, package);
    if (session_format(v->s) < FORMAT_2)
        return OK;
    vec_each (piece, bad_pieces)
        add_doubtful(&set, piece);
    return add_substituted(v, &set);
}
