/* reed user expire */
#include "cli/commands.h"
#include "cli/guests.h"
#include "cli/open.h"
#include "cli/report.h"

static status run(invocation *call) {
    reed_time given;
    const reed_time *expires;
    TRY(parse_expiry(call->words.at[1], &given, &expires));
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_member *guest = NULL;
    TRY(open_admin_session(call, &session));
    TRY(reed_member_set_expiry(call->op, session, call->words.at[0], expires, &guest));

    json_t *document = json_object();
    json_set_text(document, "name", guest->name);
    json_set_expiry(document, guest->expires);
    print_json_or_summary(call, document, "guest %s %s", guest->name, describe_expiry(guest->expires).s);
    return OK;
}

const command user_expire_command = {
    .name = "user expire",
    .arguments = "NAME TIME",
    .min_words = 2,
    .max_words = 2,
    .purpose = "Change when a guest expires",
    .details =
        "TIME is a time, a duration from now, or never. A date alone means the start of that day. Servers "
        "refuse the guest from then on, but their keys open their vaults until they are revoked.",
    .examples = "reed user expire auditor 2027-03-01\n"
                "reed user expire auditor 2w",
    .run = run,
};
