#include "support/team.h"

#include "base/stored_versions.h"

#include <stdio.h>

void insist(status result, const char *call) {
    if (result == OK)
        return;
    fprintf(stderr, "%s gave status %d: %s\n", call, result, status_message());
    abort();
}

team team_founded(void) {
    team founded = {0}, *t = &founded;
    team_roster *first = roster_new();
    first->number = 1;
    first->settings = default_settings;
    random_bytes(&first->repository, sizeof first->repository);
    random_bytes(&t->secrets.chunker_secret, sizeof t->secrets.chunker_secret);
    INSIST(oprf_generate(OPRF_RISTRETTO255, &t->secrets.oprf_secret, &first->oprf_public));
    authority_advance(&t->authority, first);
    team_enrol(t, first, "admin", MEMBER_USER, ADMIN_ATTRIBUTE);
    team_enrol(t, first, "alice", MEMBER_USER, "dept:lab role:pi");
    team_enrol(t, first, "bob", MEMBER_USER, "dept:lab site:hk");
    team_enrol(t, first, "carol", MEMBER_USER, "site:hk cleared:yes");
    team_enrol(t, first, "dave", MEMBER_USER, ADMIN_ATTRIBUTE);
    team_enrol(t, first, "nas", MEMBER_HOST, "");
    team_enrol(t, first, "depot", MEMBER_SERVER, "");
    INSIST(authority_store_secrets(&t->authority, first, &t->secrets));
    team_publish(t, first);
    t->authority.anchor = anchor_at(t->roster);
    return founded;
}

void team_free(team *t) {
    authority_free(&t->authority);
    keyring_free(&t->secrets);
    team_roster_release(&t->roster);
    for (size_t i = 0; i < TEAM_MAX; i++)
        identity_free(&t->ids[i]);
}

team_roster *team_draft(const team *t) {
    team_roster *draft = roster_draft(t->roster);
    draft->signer = ADMIN;
    return draft;
}

member *team_enrol(team *t, team_roster *draft, const char *name, member_kind kind, const char *attributes) {
    if (draft->members.n >= TEAM_MAX)
        abort();
    member *m = roster_append(draft, NULL);
    identity *id = &t->ids[m->slot];
    identity_generate(id);
    snprintf(m->name, sizeof m->name, "%s", name);
    m->kind = kind;
    m->sign_key = id->sign.public;
    m->box_key = id->box.public;
    AUTO_FREE char *copy = xstrdup(attributes);
    char *rest = NULL;
    for (char *word = strtok_r(copy, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        strings_add(&m->attributes, word);
        if (!roster_attribute_version(draft, word))
            roster_advance_attribute(draft, word);
    }
    return m;
}

member *team_enrol_keyless(team_roster *draft) {
    member *m = roster_append(draft, NULL);
    snprintf(m->name, sizeof m->name, "extra%u", m->slot);
    random_bytes(&m->sign_key, sizeof m->sign_key);
    random_bytes(&m->box_key, sizeof m->box_key);
    return m;
}

void team_grow_in_format_2(team *t) {
    team_roster *draft = team_draft(t);
    draft->version = FORMAT_2;
    while (draft->members.n < LARGE_TEAM)
        team_enrol_keyless(draft);
    team_publish(t, draft);
}

void team_retire(team_roster *draft, uint32_t slot) {
    member *m = &draft->members.at[slot];
    m->removed = draft->number;
    vec_each (attribute, &m->attributes)
        roster_advance_attribute(draft, *attribute);
}

status team_sign(const team *t, team_roster *draft) {
    sign_pair root, previous_root;
    authority_root(&t->authority, draft->generation, &root);
    authority_root(&t->authority, (t->roster ? t->roster : draft)->generation, &previous_root);
    return roster_sign(draft, &t->ids[draft->signer].sign, &root, &previous_root);
}

void team_publish(team *t, team_roster *draft) {
    OWNED(team_roster) previous = t->roster;
    INSIST(team_sign(t, draft));
    if (previous)
        INSIST(roster_follows(previous, buf_span(&draft->bytes), &t->roster));
    else
        INSIST(roster_decode(buf_span(&draft->bytes), &t->roster));
    roster_drop(draft);
}

void team_keyring(const team *t, uint32_t slot, const keys_in_use *use, keyring *out) {
    member m = t->roster->members.at[slot];
    SCOPED(buf) sealed = {0};
    INSIST(
        authority_issue(&t->authority, t->roster, &m, &t->secrets, use ? use : &(keys_in_use){0}, &sealed));
    INSIST(keyring_open(buf_span(&sealed), &t->ids[slot].box, out));
}

void vault_epoch_free(vault_epoch *e) {
    record_free(&e->record);
    buf_free(&e->state_blob);
}

void epoch_prepare(vault_epoch *e, const team *t, const vault_epoch *previous, const char *name,
                   uint32_t owner, const char *readers) {
    *e = (vault_epoch){.record = {.owner = owner, .link_kind = previous ? LINK_SEALED : LINK_NONE}};
    snprintf(e->record.name, sizeof e->record.name, "%s", name);
    if (readers)
        INSIST(policy_parse(readers, t->roster, POLICY_READERS, &e->record.readers));
    regression_start(&e->state);
    if (previous)
        regression_seal_previous(&e->state, &previous->state, &e->record.link);
}

void epoch_issue(vault_epoch *e, const team *t, const vault_epoch *previous, uint32_t signer) {
    INSIST(record_issue(&e->record, previous ? &previous->record : NULL, t->roster,
                        roster_slot(t->roster, signer), &t->ids[signer].sign, &e->state, &e->state_blob));
}

void resign_roster(buf *bytes, const sign_pair *admin, const sign_pair *root,
                   const sign_pair *previous_root) {
    bytes->n -= 3 * sizeof(signature);
    span body = buf_span(bytes);
    signature all[] = {sign(admin, "reed roster admin", body), sign(root, "reed roster", body),
                       sign(previous_root, "reed roster", body)};
    buf_value(bytes, all);
}

void resign_record(buf *bytes, const sign_pair *signer) {
    bytes->n -= sizeof(signature);
    signature fresh = sign(signer, "reed record", buf_span(bytes));
    buf_value(bytes, fresh);
}
