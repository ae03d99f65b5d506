/* Making the directories above a blob, and syncing them after it has come or gone. The steps are apart so
 * that they can travel with the requests about the blob, and cost no round trip of their own. */
#pragma once

#include "store/sftp/sftp.h"

/* Set the first two fields, and zero the rest. */
typedef struct {
    sftp_store *store;
    sftp_connection *connection;
    strings unsynced; /* the directories that may be new */
    sftp_tickets made, opened, synced;
} parents;
void parents_free(parents *p);

/* For a put, before parents_queue_opens. It makes none above the store's own directory. */
void parents_queue_mkdirs(parents *p, const char *path);
/* ERR_FAILED if the server has forbidden one of those. */
STATUS parents_check_mkdirs(parents *p);

void parents_queue_opens(parents *p, const char *path);
/* Call it once the change is queued. The syncs follow it, so the server makes them after the change. */
STATUS parents_sync(parents *p);

/* Makes the store's own directory, and those above it. Whatever was known of those below it is forgotten. */
STATUS make_store_directory(sftp_store *s, sftp_connection *c);
/* Tells the user, once, that the server lacks a kind of sync. */
void warn_of_missing_sync(sftp_store *s, const char *what);
