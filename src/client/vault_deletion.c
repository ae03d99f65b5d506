#include "client/vault_deletion.h"

#include "client/rekey.h"
#include "client/requests.h"

status vault_delete(vault *v, int64_t *kept_until) {
    TRY(vault_check_may_delete(v));
    delete_vault_request request = {.vault = v->id, .signature = vault_deletion_sign(&v->s->me.sign, &v->id)};
    expiry_reply reply = {0};
    status result = ask_delete_vault(v->s->storage, &request, &reply);
    bool is_old_server = result == ERR_USAGE;
    if (!is_old_server)
        TRY(result);
    *kept_until = reply.until;
    return reply.until ? OK : vault_publish_final_record(v);
}

status vault_undelete(vault *v) {
    if (!v->deletion.is_deleted)
        return OK;
    TRY(ask_undelete_vault(v->s->storage, &(undelete_vault_request){.vault = v->id}));
    v->deletion = (deletion_mark){0};
    return OK;
}

status vault_end_if_expired(session *s, const char *name, bool *has_ended) {
    *has_ended = false;
    SCOPED(vault) v = {0};
    TRY(vault_open_even_if_deleted(s, name, &v));
    const record *head = vault_head(&v);
    if (!v.deletion.has_expired || !may_govern(head, s->self) ||
        !vault_deletion_is_proven(&v.deletion, head, s->roster))
        return OK;
    TRY(vault_publish_final_record(&v));
    *has_ended = true;
    return OK;
}
