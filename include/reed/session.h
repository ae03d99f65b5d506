/* Opening a repository as one of its members. */
#pragma once

#include "operation.h"

/* Calls on one session take turns. To run two operations at once, open two sessions. */
typedef struct reed_session reed_session;

typedef enum { REED_SECRET_IDENTITY = 0, REED_SECRET_AUTHORITY = 1 } reed_secret_kind;

/* Something that is locked. It is valid only during the callback. */
typedef struct {
    reed_secret_kind kind;
    const char *file; /* NULL for an authority that lies in the repository */
} reed_passphrase_request;

/* REED_ERR_PASSPHRASE if it is the wrong one. The callback may then try another. */
REED_CHECK reed_status reed_passphrase_try(const reed_passphrase_request *request, reed_bytes passphrase);
/* Gets the passphrase from wherever it is, and returns what reed_passphrase_try did. It is called only when
 * something has to be unlocked, on the thread that called the library. */
typedef reed_status reed_passphrase_callback(void *context, const reed_passphrase_request *request);

/* Sets `out` to a passphrase that something is about to be locked with. `member` is whose identity that is,
 * or NULL if the call has only one thing to lock. It is called on the thread that called the library. The
 * bytes are copied as soon as it returns, and the copy is wiped after use. */
typedef reed_status reed_new_passphrase_callback(void *context, const char *member, reed_bytes *out);

/* A new passphrase: `text` if that is set, and otherwise what `ask` gives. `ask` is called as late as
 * possible, after the arguments were checked and an old passphrase has worked. All zeros stand for none. This
 * is a value type, which never changes. */
typedef struct {
    const char *text;
    reed_new_passphrase_callback *ask;
    void *context;
} reed_new_passphrase;

/* A public key of a member or of the authority. This is a value type, which never changes. */
typedef struct {
    uint8_t bytes[32];
} reed_public_key;

/* Which repository, and who is asking. The library reads none of the command line's REED_ variables for
 * these. */
typedef struct {
    size_t struct_size;
    /* A directory, an s3: or sftp: URL, or reeds://HOST:PORT[,HOST:PORT...]. By default the one that the
     * identity names. */
    const char *repository;
    /* By default ~/.config/reed/identity. If that is not there, or is for another repository, the session
     * acts as the founder, which takes the authority. */
    const char *identity_file;
    const char *authority_file; /* if the authority is kept outside the repository */

    /* For the identity and the authority alike. If it is NULL, `on_passphrase` is asked. */
    const char *passphrase;
    reed_passphrase_callback *on_passphrase;
    void *passphrase_context;

    const char *cache_directory; /* by default ~/.cache/reed */
    uint64_t upload_limit;       /* bytes a second; by default none */
    uint32_t threads;            /* up to REED_MAX_THREADS; by default one for each processor, up to 32 */
    /* Also unlocks the authority, and keeps it until the session is closed. Changes of members, services and
     * the authority need this, and are REED_ERR_DENIED without it. It fails unless the member is an admin. If
     * someone else rotates the authority or changes its passphrase, open a new session. */
    bool as_admin;
} reed_open_options;
enum { REED_MAX_THREADS = 256 };

/* The session keeps neither the options nor anything that they point to. */
REED_CHECK reed_status reed_open(reed_operation *operation, const reed_open_options *options,
                                 reed_session **out);
/* Close whatever was opened from it first. Accepts NULL. */
void reed_close(reed_session *session);

/* Learns of the changes to members and their rights that others have made since the session was opened. A
 * program that keeps a session open calls it before each new piece of work; those that check, forget or
 * give the status, and those for members, services and vaults, do so by themselves. It fails once the member
 * has been revoked. The server checks rights on every request, so leaving it out never grants anything. */
REED_CHECK reed_status reed_session_refresh(reed_operation *operation, reed_session *session);

/* The repository's format, as of the session's last look at the list of members. 0 for NULL. */
uint32_t reed_session_format(reed_session *session);

/* The texts are valid until the session is closed. */
const char *reed_session_member(const reed_session *session);
/* The vault that the identity names, or else the one named after the member. */
const char *reed_session_default_vault(const reed_session *session);
