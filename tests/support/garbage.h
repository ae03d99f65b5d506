/* What the thief of an owner's keys can send with a modified client. The server can tell none of it from the
 * real thing. Each takes the owner's vault, and returns the server's first refusal. */
#pragma once

#include "client/vault.h"

typedef enum {
    SOUND_RECORD,
    GARBAGE_STATE, /* which also takes every other reader's rights away */
    GARBAGE_LINK,
    GARBAGE_BRIDGE,
    STATE_OF_A_LATER_RELEASE,
} record_flaw;
/* A lazy rekey, with a new chain. */
STATUS sign_next_record(vault *v, record_flaw flaw);
/* A rekey that gives up every third object as lost, and seals the others to no key. */
STATUS reseal_as_garbage(vault *v);
/* A data rekey that puts zeros in place of every package. */
STATUS wrap_as_garbage(vault *v);
/* Retires the package, again if need be, for a substitution that leads nowhere. */
STATUS retire_for_garbage(vault *v, const digest *package);
