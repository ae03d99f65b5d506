#include "support/party.h"

#include "client/identity_file.h"

void party_free(party *p) {
    wire_free(&p->c);
    vault_free(&p->v);
}

party party_join(world *w, const char *address, const char *name, const char *vault_name) {
    SCOPED(identity) me = {0};
    AUTO_FREE char *file = xprintf("%s.id", name);
    INSIST(identity_load(file, &me));
    party p = {.c = wire_open(address, name), .key = me.sign};
    INSIST(session_refresh(&w->admin));
    INSIST(vault_open(&w->admin, vault_name, &p.v));
    p.head = vault_head(&p.v);
    const member *m = roster_find(w->admin.roster, name);
    p.slot = m ? m->slot : 0;
    return p;
}

status party_put_package(party *p, span package) {
    fields_put_package(&p->c.fields, p->head, package, NULL);
    return wire_upload(&p->c, OP_PUT_PACKAGES, package);
}

status party_put_object(party *p, object_kind kind, const digest *target, uint8_t salt, digest *id) {
    SCOPED(buf) bytes = {0};
    *id = forge_object(&bytes, kind, target, p->head->epoch, salt);
    fields_put_object(&p->c.fields, p->head, id, buf_span(&bytes));
    return wire_call(&p->c, OP_PUT_OBJECTS);
}

status party_commit(party *p, uint8_t salt) {
    digest root;
    TRY(party_put_object(p, OBJECT_SNAPSHOT, NULL, salt, &root));
    fields_commit(&p->c.fields, p->head, p->slot, &p->key, &root);
    return wire_call(&p->c, OP_COMMIT);
}

have_state party_has(party *p, bool objects, const digest *id) {
    fields_have(&p->c.fields, p->head, objects, id);
    INSIST(wire_call(&p->c, OP_HAVE));
    reader in = reader_of(buf_span(&p->c.reply));
    return (have_state)rd_u8(&in);
}

span party_get_package(party *p, const digest *id) {
    fields_one_id(&p->c.fields, p->head, id);
    INSIST(wire_call(&p->c, OP_GET_PACKAGES));
    reader in = reader_of(buf_span(&p->c.reply));
    rd_u32(&in);
    return rd_take(&in, in.n);
}
