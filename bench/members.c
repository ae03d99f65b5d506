/* Adds members to a repository one at a time, as `reed user add` does, but in one session, so that the
 * passphrase is hashed only once. The founder acts, with the passphrase in REED_PASSWORD. */
#include "reading.h"

#include "reed.h"

#include <stdio.h>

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
