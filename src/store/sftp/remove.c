/* Deleting a blob, in two round trips. */
#include "store/sftp/parents.h"

status sftp_remove_blob(sftp_store *s, sftp_connection *c, const char *name) {
    AUTO_FREE char *path = sftp_path_of(s, name);
    SCOPED(parents) above = {.store = s, .connection = c};
    parents_queue_opens(&above, path);
    status removed = sftp_await_success(c, sftp_queue_remove(c, path), "remove it");
    /* If it is not there, an earlier attempt may have removed it without a sync. */
    if (removed != OK && removed != ERR_NOT_FOUND)
        return removed;
    return parents_sync(&above);
}
