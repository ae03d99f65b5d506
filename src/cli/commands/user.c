#include "base/operation.h"
#include "cli/commands.h"
#include "cli/enrollment.h"
#include "cli/guests.h"
#include "cli/new_passphrase.h"
#include "cli/open.h"
#include "cli/rekeying.h"
#include "cli/report.h"
#include "cli/suspension_view.h"

static const char *next_step(const reed_written_identity *written) {
    if (written->has_private_keys)
        return "It holds private keys: hand it over safely, and keep no copy";
    return "It holds no secret. The member takes it with: reed identity pin FILE";
}

static STATUS read_kind(const invocation *call, reed_member_kind *out) {
    bool is_host = flag_count(call, "write-only");
    bool is_guest = flag_count(call, "guest");
    if (is_host && is_guest)
        return failure(ERR_USAGE, "--guest only reads and --write-only only writes, so choose one");
    if (is_host)
        *out = REED_MEMBER_HOST;
    else
        *out = is_guest ? REED_MEMBER_GUEST : REED_MEMBER_USER;
    return OK;
}

static status run_add(invocation *call) {
    SCOPED(strings) attributes = {0};
    flag_list(call, "attr", &attributes);
    reed_enrollment_options options = {.attributes = strings_view(&attributes)};
    reed_time expires;
    TRY(read_kind(call, &options.kind));
    if (flag_count(call, "expires"))
        TRY(parse_expiry(flag_value(call, "expires"), &expires, &options.expires));
    OWNED(reed_enrollment) enrollment = NULL;
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_enrollment_result *added = NULL;
    TRY(read_enrollment(call, options, &enrollment));
    TRY(open_admin_session(call, &session));
    TRY(reed_member_add(call->op, session, enrollment, &added));

    json_t *document = written_identities_json(added);
    const reed_written_identity *first = added->identities[0];
    if (added->identity_count > 1)
        print_json_or_summary(call, document, "added %s, with their identities in %s",
                              counted(added->identity_count, "member").s, flag_value(call, "out-dir"));
    else
        print_json_or_summary(call, document, "added %s, and wrote %s. %s", first->name, first->file,
                              next_step(first));
    if (options.kind == REED_MEMBER_GUEST && !call->json)
        print_summary(
            "A guest reads only the vaults whose policy names them: reed rekey VAULT --policy POLICY. "
            "The access %s",
            describe_expiry(options.expires).s);
    return OK;
}

static void add_member_row(row_printer *printer, const reed_member *member) {
    const char *kind = reed_member_kind_name(member->kind);
    if (!printer->as_json) {
        table_cell(&printer->rows, "%s", member->name);
        const char *suspended = member->suspension ? ", suspended" : "";
        if (member->expires && !member->revoked)
            table_cell(&printer->rows, "%s, %s%s", kind, describe_expiry(member->expires).s, suspended);
        else
            table_cell(&printer->rows, "%s%s", member->revoked ? "revoked" : kind, suspended);
        table_public_list(&printer->rows, member->attributes);
        return;
    }
    json_t *fields = json_object();
    json_set_text(fields, "name", member->name);
    json_set_count(fields, "id", member->id);
    json_set_text(fields, "kind", kind);
    json_set_public_texts(fields, "attributes", member->attributes);
    json_set_hex(fields, "sign_key", SPAN_OF(member->sign_key));
    json_set_flag(fields, "revoked", member->revoked);
    json_object_set_new(fields, "suspension", suspension_json(member->suspension));
    if (member->kind == REED_MEMBER_GUEST)
        json_set_expiry(fields, member->expires);
    row_printer_add_json(printer, fields);
}

static status run_list(invocation *call) {
    reed_member_list_options options = {.struct_size = sizeof options,
                                        .include_revoked = flag_count(call, "all")};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_members *members = NULL;
    TRY(open_session(call, &session));
    TRY(reed_member_list(call->op, session, &options, &members));

    SCOPED(row_printer) printer = {.as_json = call->json, .rows = table_new("NAME|KIND|ATTRIBUTES")};
    for (size_t i = 0; i < members->count; i++)
        add_member_row(&printer, members->items[i]);
    row_printer_finish(&printer);
    for (size_t i = 0; i < members->count; i++)
        if (members->items[i]->suspension)
            notice(NOTICE_INFO, "%s", members->items[i]->suspension->advice);
    return OK;
}

static status run_grant(invocation *call) {
    reed_strings words = strings_view(&call->words);
    const char *name = words.items[0];
    reed_strings attributes = {.items = words.items + 1, .count = words.count - 1};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_member *member = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_member_grant(call->op, session, name, attributes, &member));

    json_t *document = json_object();
    json_set_text(document, "name", name);
    json_set_public_texts(document, "attributes", member->attributes);
    AUTO_FREE char *all = join_public(member->attributes);
    print_json_or_summary(call, document, "%s now has %s", name, all);
    return OK;
}

static void report_oprf_secret(const invocation *call, bool is_replaced, json_t *document) {
    json_set_flag(document, "oprf_replaced", is_replaced);
    if (!is_replaced || call->json)
        return;
    print_summary(
        "%s the OPRF secret, so that the old keys cannot test guesses at later files. The cost: new data no "
        "longer deduplicates against what other vaults hold now. --keep-oprf avoids both",
        flag_count(call, "dry-run") ? "would replace" : "replaced");
}

static status run_replace(invocation *call) {
    reed_replace_options options = {.struct_size = sizeof options,
                                    .keep_oprf = flag_count(call, "keep-oprf"),
                                    .dry_run = flag_count(call, "dry-run"),
                                    .lazy = flag_count(call, "lazy"),
                                    .data = flag_count(call, "data"),
                                    .despite_damage = flag_count(call, "despite-damage")};
    OWNED(reed_enrollment) enrollment = NULL;
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_enrollment_result *replaced = NULL;
    TRY(read_enrollment(call, (reed_enrollment_options){.for_dry_run = options.dry_run}, &enrollment));
    TRY(open_admin_session(call, &session));
    status outcome = reed_member_replace(call->op, session, enrollment, &options, &replaced);
    if (!replaced)
        return outcome;

    json_t *document = options.dry_run ? json_pack("{s[]}", "identities") : written_identities_json(replaced);
    report_oprf_secret(call, replaced->oprf_replaced, document);
    report_rekeyed_vaults(call, replaced->vaults, document);
    const reed_written_identity *written = replaced->identities[0];
    if (options.dry_run)
        print_json_or_summary(call, document, "would replace the keys of %s", written->name);
    else
        print_json_or_summary(call, document, "replaced the keys of %s, and wrote %s. %s", written->name,
                              written->file, next_step(written));
    return outcome;
}

static void report_revocation(const invocation *call, const char *name, const reed_revoke_options *options,
                              const reed_revoke_result *revoked) {
    json_t *document = json_object();
    json_set_text(document, "name", name);
    json_set_public_texts(document, "attributes", options->attributes);
    report_oprf_secret(call, revoked->oprf_replaced, document);
    report_rekeyed_vaults(call, revoked->vaults, document);
    const char *verb = options->dry_run ? "would revoke" : "revoked";
    AUTO_FREE char *lost = join_public(options->attributes);
    if (options->attributes.count)
        print_json_or_summary(call, document, "%s %s of %s", verb, lost, name);
    else
        print_json_or_summary(call, document, "%s %s", verb, name);
}

static status run_revoke(invocation *call) {
    const char *name = call->words.at[0];
    SCOPED(strings) attributes = {0};
    flag_list(call, "attr", &attributes);
    reed_revoke_options options = {.struct_size = sizeof options,
                                   .attributes = strings_view(&attributes),
                                   .keep_oprf = flag_count(call, "keep-oprf"),
                                   .transfer_to = flag_value(call, "transfer-to"),
                                   .lazy = flag_count(call, "lazy"),
                                   .data = flag_count(call, "data"),
                                   .despite_damage = flag_count(call, "despite-damage"),
                                   .dry_run = flag_count(call, "dry-run")};
    TRY(reed_revoke_options_validate(&options));
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_revoke_result *revoked = NULL;
    TRY(open_admin_session(call, &session));
    status outcome = reed_member_revoke(call->op, session, name, &options, &revoked);
    if (revoked)
        report_revocation(call, name, &options, revoked);
    return outcome;
}

#define PUBLIC_KEY_FLAG                                                                                      \
    { "public-key", 0, "FILE", "Use the keys that the member made with: reed identity new" }

#define KEEP_OPRF_FLAG                                                                                       \
    { "keep-oprf", 0, NULL, "Without a key manager, keep the secret by which vaults deduplicate" }

const command user_add_command = {
    .name = "user add",
    .arguments = "NAME...",
    .min_words = 1,
    .max_words = MANY,
    .purpose = "Add members, and write their identity files",
    .details = "An attribute is KIND:VALUE. role:admin reads everything and manages members; role:operator "
               "forgets, prunes and checks, and reads nothing. A write-only host adds snapshots to one "
               "vault, which is made if need be, and can do nothing else. A guest reads the vaults whose "
               "policy names them, and can do nothing else. With --public-key the admin never "
               "sees the member's private keys.",
    .examples = "reed user add ann --attr dept:lab --attr role:pi --out ann.id\n"
                "reed user add bo cy --attr dept:lab --out-dir ids\n"
                "reed user add web1 --write-only --vault servers --out web1.id\n"
                "reed user add auditor --guest --expires 30d --out auditor.id\n"
                "reed user add di --public-key identity.pub --out di.pin",
    .flags =
        FLAGS({"attr", 0, "ATTRIBUTE", "Give this attribute"}, OUT_FLAG,
              {"out-dir", 0, "DIR", "Write DIR/NAME.id for each"}, PUBLIC_KEY_FLAG,
              {"write-only", 0, NULL, "A host that adds to --vault and reads nothing"},
              {"guest", 0, NULL, "Someone who only reads the vaults that name them"},
              {"expires", 0, "TIME", "From when servers refuse the guest: a time, or a duration from now"},
              LOCK_FLAGS),
    .run = run_add,
};

const command user_list_command = {
    .name = "user list",
    .arguments = "",
    .purpose = "List the members and their attributes",
    .examples = "reed user list",
    .flags = FLAGS({"all", 0, NULL, "Also those who were revoked"}),
    .run = run_list,
};

const command user_grant_command = {
    .name = "user grant",
    .arguments = "NAME ATTRIBUTE...",
    .min_words = 2,
    .max_words = MANY,
    .purpose = "Give a member attributes",
    .details = "The member picks up the new keys by themselves, and can then read the whole history of every "
               "vault that admits them.",
    .examples = "reed user grant bo cleared:yes",
    .run = run_grant,
};

const command user_replace_command = {
    .name = "user replace",
    .arguments = "NAME --out FILE",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Give a member new keys, after a device was lost",
    .details = "The member keeps all rights and vaults. The old identity stops working, and every vault that "
               "it could read is rekeyed. --vault names the default vault of the new one.",
    .examples = "reed user replace ann --out ann.id\n"
                "reed user replace ann --dry-run",
    .flags = FLAGS(OUT_FLAG, PUBLIC_KEY_FLAG, LAZY_FLAG, DATA_FLAG, KEEP_OPRF_FLAG, DAMAGE_FLAG, DRY_RUN_FLAG,
                   LOCK_FLAGS),
    .run = run_replace,
};

const command user_revoke_command = {
    .name = "user revoke",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Remove a member, or take attributes away",
    .details = "The member is suspended first, and then every vault that is affected is rekeyed. If the "
               "command is cut short, the member stays out and those vaults may take no "
               "new data until it is repeated. The member keeps whatever data they have already restored.",
    .examples = "reed user revoke bo --transfer-to ann\n"
                "reed user revoke cy --attr dept:lab --dry-run",
    .flags = FLAGS({"attr", 0, "ATTRIBUTE", "Take only this attribute"},
                   {"transfer-to", 0, "NAME", "Who gets their vaults; by default you"}, LAZY_FLAG, DATA_FLAG,
                   KEEP_OPRF_FLAG, DAMAGE_FLAG, DRY_RUN_FLAG),
    .run = run_revoke,
};
