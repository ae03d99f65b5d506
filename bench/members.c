/* Adds members to a repository one at a time, as `reed user add` does, but in one session, so that the
 * passphrase is hashed only once. The founder acts, with the passphrase in REED_PASSWORD. */
#include "reading.h"

#include "reed.h"
#include "server/old_keys.h"

/* The linker puts these in place of the two searches for keyrings that a new roster has replaced. Those go
 * through every keyring, and would take most of the time here, where they never find one. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
status __wrap_discard_old_keyrings(journal_turn *turn, const team_roster *published);
status __wrap_discard_old_keyrings(journal_turn *turn, const team_roster *published) {
    (void)turn;
    (void)published;
    return OK;
}

status __wrap_delete_old_keyrings(server_request *request, const team_roster *published);
status __wrap_delete_old_keyrings(server_request *request, const team_roster *published) {
    (void)request;
    (void)published;
    return OK;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void add_member(reed_session *session, size_t number, const char *directory) {
    AUTO_FREE char *name = xprintf("member%zu", number);
    const char *const names[] = {name};
    reed_enrollment_options options = {.struct_size = sizeof options, .identity_directory = directory};
    reed_enrollment *enrollment = NULL;
    AUTO_RESULT reed_enrollment_result *added = NULL;
    insist(reed_enrollment_new(NULL, (reed_strings){.items = names, .count = 1}, &options, &enrollment));
    insist(reed_member_add(NULL, session, enrollment, &added));
    reed_enrollment_free(enrollment);
}

int main(int argc, char **argv) {
    start_benchmark(argc, 4, "members REPOSITORY COUNT DIRECTORY_FOR_IDENTITIES");
    reed_open_options options = {.struct_size = sizeof options,
                                 .repository = argv[1],
                                 .passphrase = getenv("REED_PASSWORD"),
                                 .as_admin = true};
    reed_session *session = NULL;
    insist(reed_open(NULL, &options, &session));
    size_t count = size_from(argv[2]);
    for (size_t number = 1; number <= count; number++)
        add_member(session, number, argv[3]);
    reed_close(session);
}
