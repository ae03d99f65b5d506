#include "client/backup/destination.h"

#include "client/backup/writer/writer.h"
#include "client/rekey.h"

static bool is_made_on_first_use(const session *s, const char *vault_name) {
    if (s->self->kind != MEMBER_USER)
        return false;
    return strcmp(vault_name, default_vault_name(s)) == 0 || strcmp(vault_name, s->self->name) == 0;
}

status destination_open(session *s, const char *given_name, bool dry_run, vault *out, bool *exists) {
    /* The given name may lie in the roster, which opening a vault can replace. */
    AUTO_FREE char *name = xstrdup(given_name);
    /* A key manager says when its secret has been replaced. Without one, only the roster does. */
    if (roster_count(s->roster, MEMBER_KEYD) == 0)
        TRY(session_refresh(s));
    status result = vault_open(s, name, out);
    *exists = true;
    if (result == ERR_NOT_FOUND && is_made_on_first_use(s, name)) {
        if (dry_run) {
            *exists = false;
            return OK;
        }
        result = vault_create(s, name, &(vault_change){0}, out);
        if (result == ERR_EXISTS)
            result = vault_open(s, name, out);
    }
    TRY(result);
    return require_right_to_write(out);
}
