#include "client/upkeep/keyring_repair.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/admin/lost_keyrings.h"
#include "client/requests.h"

typedef struct {
    digests hashes;
    strings names;
    uint64_t problem_count; /* how many of the report's problems are about them */
} lost_keyrings;

static void lost_keyrings_free(lost_keyrings *lost) {
    free(lost->hashes.at);
    strings_free(&lost->names);
}

/* The server words its problems as text, with the name of the file. A keyring's name ends in its hash. */
static size_t count_problems_about(const member *m, const strings *problems) {
    if (m->removed || member_is_service(m))
        return 0;
    phrase hash = hex_id(&m->keys_hash);
    size_t count = 0;
    vec_each (problem, problems)
        if (strstr(*problem, hash.s))
            count++;
    return count;
}

static bool names_a_keyring(const strings *problems, const team_roster *roster) {
    vec_each (m, &roster->members)
        if (count_problems_about(m, problems))
            return true;
    return false;
}

static STATUS find_lost(session *s, check_report *report, lost_keyrings *out) {
    /* The report does not tell which problems were mended from a second copy. A check without data does. */
    SCOPED(check_reply) left = {0};
    if (report->problem_count > report->repaired && names_a_keyring(&report->problems, s->roster))
        TRY(ask_check(s->storage, &(check_request){.parts = 1}, &left));

    vec_each (m, &s->roster->members) {
        size_t count = count_problems_about(m, &left.problems);
        /* Release 1.0's server does not check keyrings, but the member has noticed the loss of their own. */
        if (count == 0 && m == s->self && !session_has_keyring(s)) {
            vec_add(&report->problems, xprintf("the keyring of %s is missing or damaged", m->name));
            report->problem_count++;
            count = 1;
        }
        if (count == 0)
            continue;
        vec_add(&out->hashes, m->keys_hash);
        strings_add(&out->names, m->name);
        out->problem_count += count;
    }
    return OK;
}

static STATUS issue_again(session *s, authority_supplier supplier, const lost_keyrings *lost) {
    if (!member_is_admin(s->self))
        return failure(ERR_DENIED, "%s is not an admin", s->self->name);
    if (!supplier.unlock)
        return failure(ERR_DENIED, "the session was opened without the authority");
    SCOPED(roster_change) change = {.s = s};
    TRY(supplier.unlock(supplier.context, &change.custody));
    return keyrings_replace_lost(&change, &lost->hashes);
}

status repair_keyrings(session *s, authority_supplier supplier, check_report *report) {
    /* The server's repair may have brought the member's own back. */
    TRY(session_refresh(s));
    SCOPED(lost_keyrings) lost = {0};
    TRY(find_lost(s, report, &lost));
    if (lost.hashes.n == 0)
        return OK;

    status issued = issue_again(s, supplier, &lost);
    TRY(check_cancelled());
    if (issued == OK) {
        vec_each (name, &lost.names)
            strings_add(&report->keyrings_issued, *name);
        report->repaired = LESSER(report->repaired + lost.problem_count, report->problem_count);
    } else {
        warning("cannot issue %s again: %s", counted(lost.hashes.n, "lost keyring").s, status_message());
        report->has_lost_keyrings = true;
    }
    return session_require_keyring(s);
}
