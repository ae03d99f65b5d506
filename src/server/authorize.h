/* The one place that decides who may do what. No handler runs before it has agreed. */
#pragma once

#include "format/access_batch.h"
#include "server/handlers.h"

/* What an operation does with the repository's state. */
typedef enum {
    READS_STATE,  /* its answer is to show what other machines have just changed */
    READS_PIECES, /* it comes in bulk, and reads the stores by serials that it has looked up */
    READS_OTHER,
    WRITES_PIECES, /* it comes in bulk */
    WRITES_STATE,
} operation_effect;

typedef struct {
    const char *action; /* completes "NAME may not ..." in an error, and names the operation in the log */
    handler *run;
    bool (*member_right)(const member *m);
    /* Set for an operation on one vault, whose request starts with that vault's id. Those that work on
     * several vaults take them from request_vaults. */
    vault_right *vault_right;
    operation_effect effect;
    /* What its reply counts as in the access log. Every operation that READS_PIECES of a vault is counted, as
     * data unless this says otherwise. Any other is counted only if this is set. */
    served_kind serves;
    bool audited;          /* it reads data, deletes, or changes keys */
    bool signs;            /* it stores something that the caller has signed */
    bool finishes_rekey;   /* it is a step of an active rekey, after the new record */
    bool allows_deleted;   /* it works on a vault that has its final record too */
    bool needs_live_vault; /* it is refused in a vault that is deleted and kept, even to those who look after
                              it */
    bool serves_own_lift;  /* a suspended admin who opens the stores directly needs it to lift that */
} operation_rule;

/* NULL if the storage server has no such operation. */
const operation_rule *rule_for(opcode op);
/* Fills in the request's roster, member and vault as they are now, and fails unless the rule allows it. */
STATUS authorize(server_request *request, db *conn);

/* Whether the member is shown that the vault exists. */
bool may_see(const record *r, const member *m);
