#include "client/admin/vault_description.h"

void vault_description_free(vault_description *description) {
    free(description->read_policy);
    free(description->write_policy);
    strings_free(&description->readers);
    strings_free(&description->writers);
    free(description->guests.at);
}

/* Joins those who are always admitted and the vault's own policy. The caller frees it. */
static char *full_policy_text(const char *always_admitted, const policy *own, const team_roster *roster) {
    buf text = {0};
    buf_printf(&text, "%s", always_admitted);
    if (own->n == 0)
        return buf_string(&text);
    bool needs_parentheses = own->n > 1;
    buf_printf(&text, " or %s", needs_parentheses ? "(" : "");
    policy_print(own, roster, &text);
    if (needs_parentheses)
        buf_printf(&text, ")");
    return buf_string(&text);
}

char *describe_read_policy(const record *r, const team_roster *roster) {
    AUTO_FREE char *owner_or_admin = xprintf("%s or " ADMIN_ATTRIBUTE, roster_name(roster, r->owner));
    return full_policy_text(owner_or_admin, &r->readers, roster);
}

char *describe_write_policy(const record *r, const team_roster *roster) {
    return full_policy_text(roster_name(roster, r->owner), &r->writers, roster);
}

status vault_describe(const vault *v, vault_description *out) {
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    const record *head = vault_head(v);
    const team_roster *roster = v->s->roster;
    out->oldest_epoch = info.oldest_epoch;
    out->rekey_unfinished = info.rekeying || info.wrapping || !record_is_current(head, roster);
    out->data_rekey_unfinished = info.wrapping;

    out->read_policy = describe_read_policy(head, roster);
    out->write_policy = describe_write_policy(head, roster);

    vec_each (m, &roster->members) {
        if (member_is_guest(v->s->self) && m != v->s->self)
            continue;
        if (member_is_guest(m) && may_read(head, m))
            vec_add(&out->guests, m);
        if (!m->removed && may_read(head, m))
            strings_add(&out->readers, m->name);
        if (!m->removed && may_write(head, m))
            strings_add(&out->writers, m->name);
    }
    strings_sort_unique(&out->readers);
    strings_sort_unique(&out->writers);
    return OK;
}
