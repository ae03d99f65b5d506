#include "client/live_addresses.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "store/store.h"

#include <stdio.h>

static phrase file_of(const char *address) {
    AUTO_FREE char *plain = names_a_scheme(address) ? xstrdup(address) : path_absolute(address);
    span text = span_text(plain);
    while (text.n > 1 && text.p[text.n - 1] == '/')
        text.n--;
    digest hash = sha256(text);
    phrase name;
    snprintf(name.s, sizeof name.s, "live-%.16s", hex_id(&hash).s);
    return name;
}

status address_was_seen_live(const last_seen_files *files, const char *address, bool *was_seen) {
    last_seen seen;
    TRY(last_seen_read(files, file_of(address).s, &seen));
    *was_seen = seen.number != 0;
    return OK;
}

static STATUS require_never_live(const last_seen_files *files, const char *address,
                                 const char *identity_address) {
    bool was_seen;
    TRY(address_was_seen_live(files, address, &was_seen));
    if (was_seen)
        return failure(ERR_DAMAGED,
                       "%s calls itself a mirror, but this machine has seen the live repository there, so it "
                       "may have been rolled back. If you made it a mirror yourself, delete %s/%s",
                       address, files->directory, file_of(address).s);
    if (identity_address && strcmp(file_of(identity_address).s, file_of(address).s) == 0)
        return failure(
            ERR_DAMAGED,
            "%s calls itself a mirror, but this identity names it as the live repository, so it may "
            "have been rolled back. If the repository has moved, say so with: reed identity set-repo",
            address);
    return OK;
}

status admit_connection(const connection *c, const char *identity_address, last_seen_files *files) {
    const char *address = connection_address(c);
    int64_t time;
    if (connection_is_to_mirror(c, &time)) {
        TRY(require_never_live(files, address, identity_address));
        files->is_detached = true;
        notice(NOTICE_INFO, "%s is a mirror, and shows the repository as of %s, %s ago", address,
               format_local_time(time).s, format_seconds((double)GREATER(clock_unix() - time, 0)).s);
        return OK;
    }
    bool was_seen = true;
    if (connection_is_direct(c))
        TRY(address_was_seen_live(files, address, &was_seen));
    if (!was_seen)
        last_seen_advance(files, file_of(address).s, &(last_seen){.number = 1});
    return OK;
}
