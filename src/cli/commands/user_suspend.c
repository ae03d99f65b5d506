/* reed user suspend, and reed user resume */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/report.h"

static STATUS set_suspended(invocation *call, bool suspended) {
    const char *name = call->words.at[0];
    OWNED(reed_session) session = NULL;
    bool changed = false;
    TRY(open_admin_session(call, &session));
    if (suspended)
        TRY(reed_member_suspend(call->op, session, name, &changed));
    else
        TRY(reed_member_resume(call->op, session, name, &changed));

    json_t *document = json_object();
    json_set_text(document, "name", name);
    json_set_flag(document, "suspended", suspended);
    json_set_flag(document, "changed", changed);
    if (!changed)
        print_json_or_summary(call, document, "%s is %s", name,
                              suspended ? "suspended already" : "not suspended");
    else if (suspended)
        print_json_or_summary(call, document,
                              "suspended %s. Their keys still open what they can get from the store itself; "
                              "to change that, use: reed user revoke, or: reed user replace",
                              name);
    else
        print_json_or_summary(call, document, "resumed %s", name);
    return OK;
}

static status run_suspend(invocation *call) {
    return set_suspended(call, true);
}

static status run_resume(invocation *call) {
    return set_suspended(call, false);
}

const command user_suspend_command = {
    .name = "user suspend",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Shut a member out at once, and change no key",
    .details = "Every server refuses all their requests until an admin resumes or revokes them, or replaces "
               "their keys. It does not stop someone who can reach the store itself.",
    .examples = "reed user suspend bo",
    .run = run_suspend,
};

const command user_resume_command = {
    .name = "user resume",
    .arguments = "NAME",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Lift a member's suspension",
    .details = "That may be one from `user suspend`, or one that an unfinished revocation has left. Admins "
               "can resume themselves only with the repository's directory or store as --repo.",
    .examples = "reed user resume bo",
    .run = run_resume,
};
