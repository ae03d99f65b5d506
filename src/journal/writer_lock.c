#include "journal/writer_lock.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "journal/internal.h"
#include "os/machine_lock.h"

#include <errno.h>

#define POLL_SECONDS 0.005
enum { QUIET_SECONDS = 2 };

void writer_lock_free(writer_lock *lock) {
    close_pointee(&lock->fd);
}

status writer_lock_take(const journal *j, writer_lock *lock) {
    if (!j->has_single_writer)
        return OK;
    AUTO_FREE char *name = xprintf("reed-writer-%s", hex_id(&j->repository).s);
    double began_at = clock_seconds();
    for (;;) {
        lock->fd = machine_lock_try(name);
        if (lock->fd >= 0)
            return OK;
        if (errno != EADDRINUSE)
            return failure_errno("cannot take the single writer's lock");
        double waited = clock_seconds() - began_at;
        if (waited > GREATER(retry_patience(), 2 * QUIET_SECONDS))
            return failure(ERR_FAILED,
                           "another process has held the single writer's lock for %.0f s. Let it go on, or "
                           "end it. `ss -xap` shows it as @%s",
                           waited, name);
        if (waited > QUIET_SECONDS)
            TRY(report_wait("waiting for another process of this machine, which is writing to the journal"));
        TRY(pause_for(POLL_SECONDS));
    }
}
