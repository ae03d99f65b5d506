/* What stands behind a reed_enrollment. */
#include "api/call.h"
#include "api/guests.h"
#include "api/members.h"
#include "api/result.h"
#include "client/admin/members.h"
#include "net/socket.h"

DEFINE_OWNED(reed_enrollment, reed_enrollment_free)

static STATUS check_service(const reed_enrollment_options *options, size_t name_count) {
    if (!options->address)
        return failure(ERR_USAGE, "a service needs an address");
    if (options->attributes.count)
        return failure(ERR_USAGE, "a service has no attributes");
    if (name_count > 1)
        return failure(ERR_USAGE, "services are added one at a time");
    return check_address(options->address);
}

reed_status reed_enrollment_new(reed_operation *op, reed_strings names,
                                const reed_enrollment_options *options, reed_enrollment **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    reed_enrollment_options chosen;
    TRY(READ_OPTIONS(options, &chosen));
    if (!reed_member_kind_name(chosen.kind))
        return failure(ERR_USAGE, "there is no such kind of member");
    SCOPED(strings) own_names = {0};
    TRY(read_strings(names, "names", &own_names));

    OWNED(reed_enrollment) enrollment = xcalloc(1, sizeof *enrollment);
    enrollment->kind = (member_kind)chosen.kind;
    if (chosen.expires && enrollment->kind != MEMBER_GUEST)
        return failure(ERR_USAGE, "only a guest expires, so --expires needs --guest");
    TRY(read_expiry(chosen.expires, &enrollment->expires));
    bool is_service = kind_is_service(enrollment->kind);
    if (is_service) {
        TRY(check_service(&chosen, own_names.n));
        enrollment->address = xstrdup(chosen.address);
    } else if (chosen.address) {
        return failure(ERR_USAGE, "only a service has an address");
    } else {
        TRY(read_strings(chosen.attributes, "attributes", &enrollment->attributes));
        TRY(members_add_check(enrollment->kind, chosen.vault, &enrollment->attributes));
    }

    enrollee_options files_and_keys = {.are_services = is_service,
                                       .is_for_dry_run =
                                           chosen.for_dry_run && enrollment->kind == MEMBER_USER,
                                       .file = chosen.identity_file,
                                       .directory = chosen.identity_directory,
                                       .public_key_file = chosen.public_key_file,
                                       .default_vault = chosen.vault,
                                       .passphrase = chosen.passphrase};
    TRY(enrollees_prepare(&own_names, &files_and_keys, &enrollment->enrollees));
    *out = TAKE(enrollment);
    return OK;
}

void reed_enrollment_free(reed_enrollment *enrollment) {
    if (!enrollment)
        return;
    enrollees_free(&enrollment->enrollees);
    strings_free(&enrollment->attributes);
    free(enrollment->address);
    free(enrollment);
}

reed_enrollment_result *enrollment_result_new(const reed_enrollment *enrollment) {
    const enrollees *list = &enrollment->enrollees;
    reed_enrollment_result *result = result_new(sizeof *result);
    const reed_written_identity **identities = result_add(result, list->n, sizeof(void *));
    for (size_t i = 0; i < list->n; i++) {
        reed_written_identity *written = result_add(result, 1, sizeof *written);
        *written = (reed_written_identity){.name = result_text(result, list->at[i].id.name),
                                           .file = result_text(result, list->at[i].file),
                                           .has_private_keys = list->at[i].id.has_keys};
        identities[i] = written;
    }
    result->identities = identities;
    result->identity_count = list->n;
    return result;
}
