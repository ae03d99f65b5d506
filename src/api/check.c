/* The calls of reed/upkeep.h that check and repair. */
#include "client/upkeep/check.h"

#include "api/result.h"
#include "api/session.h"
#include "base/sampling.h"

static STATUS read_check_options(const reed_check_options *given, check_options *out) {
    reed_check_options options;
    TRY(READ_OPTIONS(given, &options));
    bool has_part = options.part || options.parts;
    if (!options.read_data && (has_part || options.per_million))
        return failure(ERR_USAGE, "a check can read a part of the data only if read_data is set");
    if (has_part && (options.part == 0 || options.part > options.parts))
        return failure(ERR_USAGE, "there is no part %u of %u", options.part, options.parts);
    if (options.per_million > CHECK_ALL_DATA)
        return failure(ERR_USAGE, "per_million is at most %d", CHECK_ALL_DATA);

    *out = (check_options){.part = 0, .parts = 1};
    if (has_part) {
        out->part = options.part - 1;
        out->parts = options.parts;
    }
    if (options.read_data)
        out->per_million = options.per_million ? options.per_million : CHECK_ALL_DATA;
    return OK;
}

/* NULL if the sample proves nothing. */
static const reed_sample_claim *claim_of(reed_check_result *result, const check_options *options,
                                         const sample_extent *drawn_from) {
    if (!result->ok || drawn_from->fewest_damaged == 0)
        return NULL;
    reed_sample_claim *claim = result_add(result, 1, sizeof *claim);
    *claim = (reed_sample_claim){.bytes = drawn_from->bytes,
                                 .fewest_damaged = drawn_from->fewest_damaged,
                                 .damage_per_million = SAMPLE_DAMAGE_PER_MILLION,
                                 .certainty_per_million =
                                     sample_certainty(options->per_million, drawn_from->fewest_damaged),
                                 .needed_per_million = sample_needed(drawn_from->fewest_damaged)};
    return claim;
}

static const reed_dispersal_state *state_of(reed_check_result *result, const checked_dispersal *dispersal) {
    if (dispersal->sites.n == 0)
        return NULL;
    reed_dispersal_state *state = result_add(result, 1, sizeof *state);
    const reed_dispersed_store **list = result_add(result, dispersal->sites.n, sizeof(void *));
    *state = (reed_dispersal_state){.need = dispersal->need,
                                    .margin = (int32_t)dispersal->fewest_shares - (int32_t)dispersal->need,
                                    .stores = list};
    vec_each (site, &dispersal->sites) {
        reed_dispersed_store *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_dispersed_store){.address = result_text(result, site->url),
                                       .in_use = site->is_in_use,
                                       .decides = site->is_decider,
                                       .behind = site->is_behind,
                                       .bad_files = site->bad,
                                       .mended_files = site->mended};
        list[state->store_count++] = copy;
    }
    return state;
}

static reed_check_result *check_result_new(const check_options *options, const check_report *report) {
    reed_check_result *result = result_new(sizeof *result);
    const reed_damaged_snapshot **list = result_add(result, report->damaged.n, sizeof(void *));
    *result = (reed_check_result){.ok = report->problem_count == 0 && report->damaged.n == 0,
                                  .snapshots = report->snapshots,
                                  .snapshots_opened = report->snapshots_opened,
                                  .bytes_read = report->bytes_read,
                                  .chunks_verified = report->chunks_verified,
                                  .problem_count = report->problem_count,
                                  .problems = result_strings(result, &report->problems),
                                  .repaired = report->repaired,
                                  .packages_replaced = report->packages_replaced,
                                  .damaged_snapshots = list,
                                  .advice = check_advice(report),
                                  .keyrings_issued = result_strings(result, &report->keyrings_issued)};
    result->dispersal = state_of(result, &report->dispersal);
    result->sample = claim_of(result, options, &report->own_sample);
    result->server_sample = claim_of(result, options, &report->server_sample);
    vec_each (damaged, &report->damaged) {
        reed_damaged_snapshot *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_damaged_snapshot){.id = public_id(&damaged->id),
                                        .vault = result_text(result, damaged->vault),
                                        .file_count = damaged->file_count,
                                        .files = result_strings(result, &damaged->files),
                                        .root_is_lost = damaged->root_is_lost,
                                        .beyond_healing = damaged->beyond_healing};
        list[result->damaged_snapshot_count++] = copy;
    }
    return result;
}

static STATUS run_check(session *s, const check_options *options, reed_check_result **out) {
    SCOPED(check_report) report = {0};
    TRY(session_refresh(s));
    TRY(check_run(s, options, &report));
    *out = check_result_new(options, &report);
    return check_outcome(options, &report);
}

reed_status reed_check(reed_operation *op, reed_session *opened, const reed_check_options *options,
                       reed_check_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    check_options chosen;
    TRY(read_check_options(options, &chosen));
    return run_check(session_of(opened), &chosen, out);
}

static STATUS run_repair(session *s, const reed_repair_options *chosen, authority_supplier supplier,
                         reed_check_result **out) {
    check_options options = {
        .repair = true, .despite_loss = chosen->despite_loss, .part = 0, .parts = 1, .authority = supplier};
    if (!chosen->quick)
        options.per_million = CHECK_ALL_DATA;
    return run_check(s, &options, out);
}

static status give_unlocked(void *custody, authority_custody **out) {
    *out = custody;
    return OK;
}

reed_status reed_repair(reed_operation *op, reed_session *opened, const reed_repair_options *options,
                        reed_check_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_repair_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    authority_supplier supplier = {0};
    if (opened->has_authority)
        supplier = (authority_supplier){.unlock = give_unlocked, .context = &opened->login.custody};
    return run_repair(session_of(opened), &chosen, supplier, out);
}

typedef struct {
    member_login *login;
    const reed_open_options *options;
} late_unlock;

/* The founder has unlocked it to log in. */
static status unlock_when_needed(void *context, authority_custody **out) {
    const late_unlock *how = context;
    if (!member_login_is_founder(how->login))
        TRY(member_login_unlock_authority(how->login, how->options));
    *out = &how->login->custody;
    return OK;
}

reed_status reed_repair_with_login(reed_operation *op, const reed_open_options *login_options,
                                   const reed_repair_options *options, reed_check_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options opening;
    reed_repair_options chosen;
    TRY(READ_OPTIONS(login_options, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    SCOPED(member_login) login = {.keyring_may_be_lost = true};
    TRY(member_login_identify(&login, &opening));
    if (member_login_is_founder(&login))
        TRY(member_login_unlock_authority(&login, &opening));
    TRY(member_login_connect(&login, &opening));
    if (!member_is_admin(login.session.self))
        TRY(session_require_keyring(&login.session));
    late_unlock how = {.login = &login, .options = &opening};
    return run_repair(&login.session, &chosen,
                      (authority_supplier){.unlock = unlock_when_needed, .context = &how}, out);
}
