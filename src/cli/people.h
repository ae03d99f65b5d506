/* What the commands for members, services and vaults share. */
#pragma once

#include "cli/login.h"
#include "cli/output.h"
#include "cli/passphrase.h"

#define LAZY_FLAG                                                                                            \
    { "lazy", 0, NULL, "Use the new key for new data only, and re-encrypt nothing" }
#define DAMAGE_FLAG                                                                                          \
    { "despite-damage", 0, NULL, "Go on even if damaged vaults or snapshots are then lost for good" }
#define POLICY_FLAGS                                                                                         \
    {"policy", 0, "POLICY", "Who reads, besides the owner and the admins; @FILE reads it from a file"},      \
        {"writers", 0, "POLICY", "Who writes, besides the owner"}, {                                         \
        "owner", 0, "NAME", "Who owns it"                                                                    \
    }
#define PASSPHRASE_FLAGS                                                                                     \
    {"passphrase", 0, NULL, "Ask for a passphrase to lock the file with"}, NEW_PASSWORD_FLAG
#define OUT_FLAG                                                                                             \
    { "out", 'o', "FILE", "Where to write the identity" }
#define PUBLIC_KEY_FLAG                                                                                      \
    { "public-key", 0, "FILE", "Use the keys that the member made with: reed identity new" }

/* The change borrows the texts. */
typedef struct {
    vault_change change;
    buf readers, writers;
} given_change;
void given_change_free(given_change *g);
STATUS read_change(const invocation *call, given_change *out);

/* New keys, or those of --public-key, for each of the command's words, with the files that they go to. */
STATUS read_enrollees(const invocation *call, enrollees *out);
/* Locks it if the flags ask for that. */
STATUS lock_if_asked(const invocation *call, identity *id);

json_t *enrollees_json(const enrollees *list);
/* Adds "vaults" to the result, or prints them. */
void report_outcomes(const invocation *call, const vault_outcomes *list, json_t *result);
void rekey_json(const rekey_report *r, json_t *object);
/* ERR_DAMAGED if re-encrypting had to drop objects. */
STATUS check_nothing_dropped(uint64_t objects);
STATUS check_outcomes(const vault_outcomes *list);
/* With --json prints the object, and otherwise the line. It takes over the object. */
void conclude(const invocation *call, json_t *result, const char *format, ...) PRINTF(3);
