/* reed/repository.h. */
#include "api/call.h"
#include "api/keys.h"
#include "api/locations.h"
#include "api/login.h"
#include "api/result.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "client/passphrase.h"
#include "server/dispersed.h"
#include "server/recovery/recover.h"
#include "store/dispersal/dispersal.h"

enum { RABIN_CHUNK_SIZE = 8 * KIB };

_Static_assert((int)REED_CHUNKER_RABIN == CHUNKER_RABIN && (int)REED_CHUNKER_FIXED == CHUNKER_FIXED &&
                   (int)REED_SCHEME_BASIC == SCHEME_BASIC && (int)REED_KEY_PER_CHUNK == KEYS_CHUNK &&
                   (int)REED_OPRF_RSA == OPRF_RSA,
               "the public choices have the numbers that the roster stores");

_Static_assert((int)REED_NEWEST_FORMAT == FORMAT_NEWEST, "the public number is that of the newest format");

static STATUS check_choices(const reed_init_options *options) {
    if (options->format > FORMAT_NEWEST)
        return failure(ERR_USAGE, "there is no format %u; the newest is %d", options->format, FORMAT_NEWEST);
    if ((unsigned)options->chunker > REED_CHUNKER_FIXED)
        return failure(ERR_USAGE, "there is no such chunker");
    if ((unsigned)options->scheme > REED_SCHEME_BASIC)
        return failure(ERR_USAGE, "there is no such scheme");
    if ((unsigned)options->keys > REED_KEY_PER_CHUNK)
        return failure(ERR_USAGE, "keys are for each segment or for each chunk");
    if ((unsigned)options->oprf > REED_OPRF_RSA)
        return failure(ERR_USAGE, "there is no such OPRF");
    if (options->no_compression && options->compression_level)
        return failure(ERR_USAGE, "a level of compression does not go with no compression");
    return OK;
}

static STATUS read_settings(const reed_init_options *options, settings *out) {
    TRY(check_choices(options));
    *out = default_settings;
    out->chunker = (chunker_kind)options->chunker;
    out->scheme = (caont_scheme)options->scheme;
    out->keys = (key_scope)options->keys;
    out->oprf = (oprf_kind)options->oprf;
    out->padding = !options->no_padding;
    if (options->chunk_size)
        out->chunk_size = options->chunk_size;
    else if (options->chunker == REED_CHUNKER_RABIN)
        out->chunk_size = RABIN_CHUNK_SIZE;
    if (options->segment_size)
        out->segment_size = options->segment_size;
    if (options->no_compression)
        out->compression = 0;
    else if (options->compression_level)
        out->compression = (uint8_t)LESSER(options->compression_level, UINT8_MAX);
    return settings_check(out);
}

reed_status reed_init(reed_operation *op, const char *directory, reed_new_passphrase passphrase,
                      const reed_init_options *options, reed_init_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_init_options chosen;
    settings chosen_settings;
    TRY(READ_OPTIONS(options, &chosen));
    TRY(read_settings(&chosen, &chosen_settings));
    TRY(check_repository_directory(directory, "init"));
    SCOPED(locations) where = {0};
    TRY(read_locations(&NAMED_LOCATIONS(chosen), true, &where));

    SCOPED(authority_custody) custody = {.file = chosen.authority_file};
    TRY(new_passphrase_get(passphrase, NULL, &custody.passphrase));
    if (custody.passphrase.n == 0)
        return failure(ERR_FAILED, "the passphrase is empty, so no repository was made");
    repository_plan plan = {.where = where,
                            .has_single_writer = chosen.single_writer,
                            .cache_directory = chosen.cache_directory,
                            .format = chosen.format ? (uint8_t)chosen.format : FORMAT_NEWEST};
    TRY(repository_init(directory, &plan, &chosen_settings, &custody));

    const trust_anchor *anchor = &custody.authority.anchor;
    *out = result_new(sizeof **out);
    **out = (reed_init_result){.id = public_id(&anchor->repository),
                               .root_key = public_sign_key(&anchor->root),
                               .format = plan.format};
    return OK;
}

typedef struct {
    member_login *login;
    const reed_open_options *options;
    bool has_named_sites;
} recovering_caller;

/* There is no catalog to open a session with, so the caller only shows keys that belong to the repository. */
static STATUS check_caller_belongs(const recovering_caller *asking) {
    member_login *login = asking->login;
    TRY(member_login_identify(login, asking->options));
    const trust_anchor *trusted = &login->identity.anchor;
    if (member_login_is_founder(login)) {
        TRY(member_login_unlock_authority(login, asking->options));
        trusted = &login->custody.authority.anchor;
    }
    if (!digest_equal(&login->stores.id, &trusted->repository))
        return failure(ERR_DENIED, "access denied: your keys are for another repository than the one in %s",
                       login->stores.keys->url);
    return OK;
}

/* A dispersal that can get no decider can still be read, so the recovery goes on. */
static status admit_caller(void *context) {
    const recovering_caller *asking = context;
    const repository *stores = &asking->login->stores;
    TRY(check_caller_belongs(asking));
    if (!store_is_dispersed(stores->data))
        return OK;
    arrangement_change wanted = {.decider = asking->has_named_sites ? PREFER_FIRST_SITE : DECIDER_IF_LOST,
                                 .has_single_writer = stores->has_single_writer};
    status result = dispersal_rearrange(stores->data, &wanted);
    if (result == ERR_FAILED)
        warning("%s", status_message());
    return result == ERR_FAILED ? OK : result;
}

static void warn_of_doubtful_stores(const repository *stores, const recovery *found) {
    if (found->vaults && !found->objects)
        warning("%s holds no snapshot. If it should, run recover again with the right --data-store",
                stores->data->url);
}

reed_status reed_recover(reed_operation *op, const reed_open_options *login_options,
                         const reed_recover_options *options, reed_recover_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_open_options opening;
    reed_recover_options chosen;
    TRY(READ_OPTIONS(login_options, &opening));
    TRY(READ_OPTIONS(options, &chosen));
    TRY(check_repository_directory(opening.repository, "recover"));

    SCOPED(member_login) login = {.is_recovering = true};
    SCOPED(locations) where = {0};
    TRY(read_locations(&NAMED_LOCATIONS(chosen), false, &where));
    TRY(repository_relocate(opening.repository, &where, &login.stores));
    if (login.stores.is_mirror)
        return refuse_change_of_mirror(login.stores.address);
    TRY(repository_require_not_promoting(&login.stores));
    login.stores.has_single_writer |= chosen.single_writer;
    store_limit_uploads(login.stores.data, opening.upload_limit);
    store_limit_uploads(login.stores.keys, opening.upload_limit);
    login.stores.cache_directory = opening.cache_directory;
    recovering_caller asking = {.login = &login, .options = &opening, .has_named_sites = where.sites.n > 0};
    recovery found = {0};
    TRY(repository_recover(&login.stores, admit_caller, &asking, &found));
    warn_of_doubtful_stores(&login.stores, &found);
    report_if_store_missed(&login.stores);

    *out = result_new(sizeof **out);
    **out = (reed_recover_result){.vaults = found.vaults,
                                  .snapshots = found.snapshots,
                                  .packages = found.packages,
                                  .objects = found.objects,
                                  .lost = found.lost,
                                  .unreadable = found.unreadable};
    if (found.lost || found.unreadable)
        return failure(ERR_DAMAGED,
                       "the repository can be used, but the stores are damaged: %s missing, and %s "
                       "unreadable. See: reed check",
                       counted(found.lost, "piece").s, counted(found.unreadable, "blob").s);
    return OK;
}
