/* What the commands that set policies or rekey vaults share: their flags, and their reports. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

#define LAZY_FLAG                                                                                            \
    { "lazy", 0, NULL, "Use the new key for new data only, and re-encrypt nothing" }
#define DATA_FLAG                                                                                            \
    { "data", 0, NULL, "Also re-encrypt the data, against someone who kept a cache. It moves all of it" }
#define DAMAGE_FLAG                                                                                          \
    { "despite-damage", 0, NULL, "Go on even if damaged vaults or snapshots may then count as forged" }
#define READERS_FLAG                                                                                         \
    { "policy", 0, "POLICY", "Who reads, besides the owner and the admins; @FILE reads it from a file" }
#define WRITERS_FLAG                                                                                         \
    { "writers", 0, "POLICY", "Who writes, besides the owner" }
#define OWNER_FLAG                                                                                           \
    { "owner", 0, "NAME", "Who owns it" }

typedef struct {
    const char *readers, *writers; /* NULL if the flag is not given */
    buf readers_file, writers_file;
} given_policies;
void given_policies_free(given_policies *given);
STATUS read_policies(const invocation *call, given_policies *out);

void json_set_rekey(json_t *object, const reed_rekey_result *rekey);
/* Prints nothing unless it is a data rekey that was carried out. */
void print_wrapped(const reed_rekey_result *rekey, bool dry_run);
/* Adds "vaults" and "dry_run" to the document, and without --json prints a line for each vault. */
void report_rekeyed_vaults(const invocation *call, reed_rekeyed_vaults vaults, json_t *document);
/* It sets nothing for NULL. */
void json_set_fallbacks(json_t *object, const char *key, const reed_fallbacks *kept);
