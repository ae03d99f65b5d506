#include "faults/commands.h"

#include "base/file.h"
#include "client/data_rekey.h"
#include "client/fallbacks.h"
#include "client/rewrite/erase.h"
#include "client/upkeep/check.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/prune.h"
#include "os/atomic_file.h"
#include "server/mirror/mirror.h"
#include "server/recovery/recover.h"
#include "support/bundled.h"
#include "support/checkpoint.h"
#include "support/garbage.h"

status run_forget(session *s, const digest *id) {
    SCOPED(history) h = {0};
    history_item *item;
    TRY(history_load(s, "lab", may_maintain, &h));
    status found = history_find(&h, hex_id(id).s, &item);
    if (found == ERR_NOT_FOUND)
        return OK;
    TRY(found);
    return forget_snapshot(item);
}

status run_recover(const char *repo) {
    SCOPED(repository) stores = {0};
    recovery found = {0};
    TRY(repository_relocate(repo, &(locations){0}, &stores));
    TRY(repository_recover(&stores, NULL, NULL, &found));
    REQUIRE(found.lost == 0 && found.unreadable == 0);
    /* If the store refuses a write, a recovery only fills the catalog, and warns that this is so. */
    journal_position position;
    TRY(position_get(stores.catalog, &position));
    REQUIRE(position.stage != ENTRY_DETACHED);
    return OK;
}

bool mirrors(tested_command command) {
    return command == DO_FIRST_MIRROR || command == DO_MIRROR;
}

/* Its catalogs are made anew each time and outside the site, so that equal mirrors make equal sites. */
status run_mirror(const char *from, const char *to) {
    AUTO_FREE char *site = path_parent(to);
    AUTO_FREE char *cache_directory = xprintf("%s-catalogs", site);
    SCOPED(repository) target = {0};
    SCOPED(repository) source = {.cache_directory = cache_directory};
    INSIST(make_directories(source.cache_directory, 0700));
    file_tree_store(&(file_tree){0}, source.cache_directory);
    TRY(repository_locate(from, &source));
    TRY(repository_relocate(to, &(locations){0}, &target));
    return mirror_update(&source, &target, &(mirror_plan){.max_deleted = ALL_PER_MILLION, .threads = 1},
                         &(reed_mirror_result){0});
}

status run_rekey(session *ann, bool with_data) {
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(ann, "lab", &lab));
    const vault_change rights = {.readers = "ann"};
    TRY(with_data ? vault_rekey_with_data(&lab, &rights, &report) : vault_rekey(&lab, &rights, &report));
    REQUIRE(report.unopenable == 0);
    return OK;
}

bool meets_garbage(tested_command command) {
    return command == DO_GARBAGE || command == DO_REVERT;
}

status run_garbage(session *ann) {
    SCOPED(vault) lab = {0};
    TRY(vault_open(ann, "lab", &lab));
    TRY(wrap_as_garbage(&lab));
    TRY(reseal_as_garbage(&lab));
    return sign_next_record(&lab, GARBAGE_STATE);
}

status run_revert(session *boss) {
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    fallback_summary kept;
    TRY(vault_open(boss, "lab", &lab));
    TRY(fallbacks_get(&lab, &kept));
    TRY(vault_rekey(&lab, &(vault_change){.reverts = fallback_summary_groups(&kept) != 0}, &report));
    TRY(rekey_conclude(&lab, false, &report));
    REQUIRE(report.unopenable == 0 && !fallback_summary_groups(&report.kept));
    return OK;
}

static STATUS confirm(session *boss) {
    SCOPED(vault) lab = {0};
    fallback_summary before;
    TRY(vault_open(boss, "lab", &lab));
    return fallbacks_confirm(&lab, &before);
}

status run_as_admin(session *boss, const char *repo, tested_command command) {
    SCOPED(repository) stores = {0};
    TRY(repository_locate(repo, &stores));
    SCOPED(authority_custody) custody = {.key_store = authority_in_store_of(&stores)};
    TRY(custody_fetch(&custody));
    TRY(custody_unlock(&custody, span_text(WORLD_PASSPHRASE)));
    SCOPED(roster_change) edit = {.s = boss, .custody = &custody};
    SCOPED(vault_outcomes) outcomes = {0};
    if (command == DO_ROTATE)
        return authority_rotate(&edit, false, &outcomes);
    return member_revoke(&edit, "bob", &(strings){0}, (rekey_options){0}, &outcomes);
}

static STATUS compact(session *ann) {
    compaction_report report = {0};
    prune_reply pruned;
    TRY(compact_vaults(ann, &report));
    TRY(prune_run(ann, 0, &pruned));
    REQUIRE(report.vaults_left == 0);
    return OK;
}

static STATUS erase(session *ann) {
    SCOPED(patterns) wanted = {0};
    SCOPED(erase_report) report = {0};
    TRY(patterns_add(&wanted, PATIENT_PATTERN, false));
    TRY(erase_files(ann, &(erase_options){.vault_name = "lab", .wanted = wanted}, &report));
    REQUIRE(report.vaults.n == 1 && report.vaults.at[0].is_complete);
    return OK;
}

static STATUS perform(const fault_setup *s, session *actor, const char *repo) {
    prune_reply pruned;
    switch (s->command) {
    case DO_BACKUP:
        return backup_path(actor, "lab", "v3", NULL);
    case DO_REKEY:
    case DO_DATA_REKEY:
        return run_rekey(actor, s->command == DO_DATA_REKEY);
    case DO_COMPACT:
        return compact(actor);
    case DO_ERASE:
        return erase(actor);
    case DO_GARBAGE:
        return run_garbage(actor);
    case DO_REVERT:
        return run_revert(actor);
    case DO_CONFIRM:
        return confirm(actor);
    case DO_REVOKE:
    case DO_ROTATE:
        return run_as_admin(actor, repo, s->command);
    case DO_FORGET:
    case DO_MIGRATE:
        return run_forget(actor, &s->older);
    default:
        return prune_run(actor, 0, &pruned);
    }
}

static reed_open_options login_of_boss(const char *repo) {
    return (reed_open_options){.struct_size = sizeof(reed_open_options),
                               .repository = repo,
                               .identity_file = "boss.id",
                               .passphrase = WORLD_PASSPHRASE,
                               .threads = 1};
}

status run_move(const char *repo, bool disperses) {
    reed_open_options login = login_of_boss(repo);
    reed_move_options options = {.struct_size = sizeof options, .data_store = repo};
    SCOPED(strings) stores = {0};
    for (size_t i = 0; i < 3; i++)
        vec_add(&stores, xprintf("%s/site-%zu", repo, i));
    if (disperses)
        options = (reed_move_options){
            .struct_size = sizeof options, .dispersed_over = strings_view(&stores), .need = 2};
    AUTO_RESULT reed_move_result *result = NULL;
    return reed_move(NULL, &login, &options, &result);
}

status run_quick_repair(const fault_setup *s, const char *repo) {
    SCOPED(session) boss = {0};
    SCOPED(check_report) report = {0};
    const check_options options = {.repair = true, .parts = 1};
    TRY(world_login(s->w, "boss", repo, &boss));
    TRY(check_run(&boss, &options, &report));
    return check_outcome(&options, &report);
}

static STATUS refill(const fault_setup *s, const char *repo) {
    reed_open_options login = login_of_boss(repo);
    AUTO_RESULT reed_recover_result *result = NULL;
    TRY(reed_recover(NULL, &login, NULL, &result));
    return run_quick_repair(s, repo);
}

static STATUS promote(const char *repo) {
    reed_open_options login = login_of_boss(repo);
    reed_promote_options options = {.struct_size = sizeof options, .despite_original = true};
    AUTO_RESULT reed_promote_result *result = NULL;
    return reed_promote(NULL, &login, &options, &result);
}

static STATUS run_in_session(const fault_setup *s, const char *repo, bool *done) {
    SCOPED(session) actor = {0};
    bool by_admin = s->command == DO_REVOKE || s->command == DO_ROTATE || s->command == DO_REVERT ||
                    s->command == DO_CONFIRM;
    TRY(world_login(s->w, by_admin ? "boss" : "ann", repo, &actor));
    /* One thread of each kind, so that the Nth operation is the same one every time. */
    actor.threads = 1;
    actor.lanes = 1;
    TRY(perform(s, &actor, repo));
    *done = true;
    return OK;
}

status site_run_command(const fault_setup *s, const char *repo, bool *done) {
    switch (s->command) {
    case DO_FIRST_MIRROR:
    case DO_MIRROR:
        TRY(run_mirror("source", repo));
        break;
    case DO_PROMOTE:
        TRY(promote(repo));
        break;
    case DO_RECOVER:
        TRY(run_recover(repo));
        break;
    case DO_CHECKPOINT:
        TRY(make_checkpoint(repo));
        break;
    case DO_MOVE:
        TRY(run_move(repo, !s->is_dispersed));
        break;
    case DO_REFILL:
        TRY(refill(s, repo));
        break;
    default:
        return run_in_session(s, repo, done);
    }
    *done = true;
    return OK;
}
