#include "client/pieces.h"

#include "base/operation.h"
#include "client/requests.h"

void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up) {
    if (count == 0 || *gave_up)
        return;
    status_saved before;
    status_save(&before, OK);
    report_bad_request request = {.vault = v->id, .objects = objects, .ids = {.at = ids, .n = count}};
    if (ask_report_bad(v->s->storage, &request) != OK && !atomic_exchange(gave_up, true))
        warning("later backups may use the damaged data again, because it cannot be marked: %s",
                status_message());
    (void)status_restore(&before);
}
