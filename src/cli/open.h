/* From the global flags to a session. */
#pragma once

#include "cli/command.h"

DEFINE_OWNED(reed_session, reed_close)

/* The options borrow from the invocation. */
STATUS read_open_options(const invocation *call, reed_open_options *out);
STATUS open_session(const invocation *call, reed_session **out);
/* With the authority too. */
STATUS open_admin_session(const invocation *call, reed_session **out);

/* For the options of a second session: takes its passphrase from --to-password-file. */
reed_status supply_passphrase_of_destination(void *context, const reed_passphrase_request *request);

/* NULL if none is named. */
const char *named_vault(const invocation *call);

/* Where the parts of a repository lie, for init and recover. */
#define DATA_STORE_FLAG                                                                                      \
    {                                                                                                        \
        "data-store", 0, "URL",                                                                              \
            "A directory, s3:https://HOST/BUCKET/PREFIX or sftp:USER@HOST:PATH, for the data"                \
    }
#define KEY_STORE_FLAG                                                                                       \
    { "key-store", 0, "URL", "The same for the keys and the journal; by default with the data" }
#define SINGLE_WRITER_FLAG                                                                                   \
    {                                                                                                        \
        "single-writer", 0, NULL,                                                                            \
            "Promise that only one machine writes, for a key store without put-if-absent"                    \
    }
#define CATALOG_FLAG                                                                                         \
    { "catalog", 0, "URL", "postgresql://USER@HOST/DATABASE, or sqlite" }
