#include "client/transfer/copy.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources/copied_tree.h"
#include "client/read/walk.h"
#include "crypto/sha256.h"

#include <stdio.h>

void copy_options_free(copy_options *options) {
    history_filter_free(&options->filter);
    strings_free(&options->names);
}

typedef struct {
    history_item *item;
    char *folder;
} copy_choice;

typedef struct {
    history snapshots;
    VEC(copy_choice) chosen;
    uint64_t damaged; /* snapshots that may have been meant, and cannot be read */
} copy_plan;

static void copy_plan_free(copy_plan *plan) {
    vec_each (choice, &plan->chosen)
        free(choice->folder);
    free(plan->chosen.at);
    history_free(&plan->snapshots);
}

/* ERR_NOT_FOUND if the snapshot lacks the folder. */
static STATUS choose(copy_plan *plan, history_item *item, const char *given_folder) {
    AUTO_FREE char *folder = path_rooted(given_folder ? given_folder : "/");
    SCOPED(object_reader) objects = {.v = item->v};
    SCOPED(node) found = {0};
    TRY(history_open(item));
    TRY(tree_resolve(&objects, &item->summary.root, folder, &found));
    *vec_push(&plan->chosen) = (copy_choice){.item = item, .folder = TAKE(folder)};
    return OK;
}

static int compare_oldest_first(const void *a, const void *b) {
    const copy_choice *x = a, *y = b;
    return x->item == y->item ? strcmp(x->folder, y->folder) : ORDER(x->item, y->item);
}

static void drop_repeated_choices(copy_plan *plan) {
    size_t kept = 0;
    vec_sort(&plan->chosen, compare_oldest_first);
    vec_each (choice, &plan->chosen) {
        if (kept && compare_oldest_first(choice, &plan->chosen.at[kept - 1]) == 0)
            free(choice->folder);
        else
            plan->chosen.at[kept++] = *choice;
    }
    plan->chosen.n = kept;
}

static STATUS choose_named(session *s, const copy_options *options, copy_plan *plan) {
    SCOPED(strings) names = {0};
    AUTO_FREE history_choice unused = {0};
    vec_each (word, &options->names)
        vec_add(&names, xstrndup(*word, strcspn(*word, ":")));
    TRY(select_named_snapshots(s, options->vault_name, &options->filter, &names, may_read, &plan->snapshots,
                               &unused));
    for (size_t i = 0; i < names.n; i++) {
        const char *colon = strchr(options->names.at[i], ':');
        history_item *item;
        /* An unset variable in a script must not share the whole snapshot. */
        if (colon && colon[1] == '\0')
            return failure(ERR_USAGE, "%s names no folder after its colon", options->names.at[i]);
        if (colon && options->folder)
            return failure(ERR_USAGE, "name the folder either after the colon or with --folder");
        TRY(history_find(&plan->snapshots, names.at[i], &item));
        TRY(choose(plan, item, colon ? colon + 1 : options->folder));
    }
    drop_repeated_choices(plan);
    return OK;
}

/* It takes one vault, so that nobody shares all that they can read by leaving out its name. */
static STATUS choose_all(session *s, const copy_options *options, copy_plan *plan) {
    const char *vault_name = options->vault_name ? options->vault_name : default_vault_name(s);
    history *h = &plan->snapshots;
    TRY(load_filtered_history(s, vault_name, &options->filter, may_read, h));
    TRY(history_open_all(h));
    plan->damaged = h->damaged;
    uint64_t without_folder = 0;
    vec_each (item, &h->items) {
        status result = item->opened ? choose(plan, item, options->folder) : OK;
        if (result == ERR_NOT_FOUND) {
            notice(NOTICE_DETAIL, "snapshot %s has no %s", short_id(&item->root.id).s, options->folder);
            without_folder++;
        } else if (result == ERR_DAMAGED) {
            warning("cannot copy snapshot %s: %s", short_id(&item->root.id).s, status_message());
            plan->damaged++;
        } else {
            TRY(result);
        }
    }
    if (plan->chosen.n && without_folder)
        notice(NOTICE_INFO, "passing over %s without %s", counted(without_folder, "snapshot").s,
               options->folder);
    if (plan->chosen.n || plan->damaged)
        return OK;
    if (h->items.n)
        return failure(ERR_NOT_FOUND, "no snapshot has %s. Paths are absolute; see: reed ls",
                       options->folder);
    warning("there is no snapshot to copy%s", h->filtered_out.n ? ", since none passes the filters" : "");
    return OK;
}

/* The new vault will take the origin on this member's word. The owner of the source has no say there, and nor
 * has an admin of another repository. */
static bool can_vouch_for_origin(const history_item *item, const session *to) {
    const session *from = item->v->s;
    const member *signer = roster_slot(from->roster, item->root.signer);
    const member *now = roster_current(from->roster, signer->id);
    bool is_same_repository = digest_equal(&from->roster->repository, &to->roster->repository);
    return signer->id == from->self->id || (is_same_repository && now && member_is_admin(now));
}

/* A copy of a copy names the first original, unless it differs from that. */
static summary_origin origin_of(const history_item *item, const session *to) {
    const summary *contents = &item->summary;
    bool is_copy = has_believed_origin(item);
    if (is_copy && !contents->origin.lost && !*contents->rewrite.by && can_vouch_for_origin(item, to))
        return contents->origin;
    summary_origin origin = {.repository = item->root.repository, .snapshot = item->root.id};
    snprintf(origin.maker, sizeof origin.maker, "%s",
             is_copy ? contents->origin.maker : history_item_user(item)->name);
    return origin;
}

/* The other vault may have had a wider copy, whose bundles join the folder's files with others. */
static digest purpose_of(const copy_choice *choice) {
    bool is_whole = strcmp(choice->folder, "/") == 0;
    return is_whole ? (digest){0} : SHA256_OF(SPAN_OF(choice->item->v->id), span_text(choice->folder));
}

static STATUS copy_one(const copy_choice *choice, const session *destination, transfer *to) {
    const history_item *item = choice->item;
    const summary *contents = &item->summary;
    OWNED(snapshot_source) from = copied_tree_source_new(item, choice->folder);
    summary_origin origin = origin_of(item, destination);
    writer_options options = {.host = contents->host,
                              .tags = &contents->tags,
                              .time = item->root.time,
                              .zone = item->root.zone,
                              .job = *contents->job ? contents->job : NULL,
                              .origin = &origin,
                              .unrecorded = contents->unrecorded,
                              .earlier_problems = contents->problems};
    digest purpose = purpose_of(choice);
    transfer_keep_apart(to, &purpose);
    return transfer_snapshot(to, &item->root.id, from, &options);
}

static STATUS require_another_vault(const copy_plan *plan, const transfer *to) {
    vec_each (choice, &plan->chosen)
        if (digest_equal(&choice->item->v->id, &to->v.id))
            return failure(ERR_USAGE,
                           "snapshot %s is in vault %s already. Name another with --to-vault or --to-repo",
                           short_id(&choice->item->root.id).s, to->name);
    return OK;
}

status copy_snapshots(session *from, session *to, const copy_options *options, transfer *out) {
    SCOPED(copy_plan) plan = {0};
    if (options->folder && !*options->folder)
        return failure(ERR_USAGE, "the folder's path is empty");
    TRY(options->names.n ? choose_named(from, options, &plan) : choose_all(from, options, &plan));
    TRY(transfer_open(to, options->to_vault_name, "copy", options->dry_run, out));
    TRY(require_another_vault(&plan, out));
    out->damaged = plan.damaged;
    vec_each (choice, &plan.chosen) {
        status result = copy_one(choice, to, out);
        /* Retention may run in the source meanwhile. */
        if (result == ERR_NOT_FOUND && options->names.n == 0 &&
            history_require_still_there(choice->item) == ERR_NOT_FOUND)
            warning("%s, and is not copied", status_message());
        else
            TRY(result);
    }
    return transfer_require_undamaged(out);
}
