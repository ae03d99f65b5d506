#include "support/stolen_keys.h"

#include "client/identity_file.h"
#include "crypto/sha256.h"
#include "support/check.h"

enum { LONGEST_OBJECT = 2048, MOST_EPOCHS = 8, HEADER_BYTES = 5 };

void raw_files_free(raw_files *files) {
    vec_each (file, files)
        buf_free(file);
    free(files->at);
}

/* Another process copies them, since closing a file here would drop this one's locks on the catalog. */
raw_files raw_files_read(const char *directory) {
    raw_files files = {0};
    SCOPED(buf) names = {0};
    assert_int_equal(shell("cp -r %s raw && find raw -type f -print0 | sort -z >raw.list", directory), 0);
    INSIST(file_read("raw.list", MIB, &names));
    for (size_t at = 0; at < names.n; at += strlen((const char *)names.p + at) + 1)
        INSIST(file_read((const char *)names.p + at, 256 * MIB, vec_push(&files)));
    assert_int_equal(shell("rm -rf raw raw.list"), 0);
    return files;
}

void stolen_keys_free(stolen_keys *l) {
    vec_each (key, &l->abe_keys)
        buf_free(key);
    vec_each (key, &l->derivations)
        rsa_key_free(*key);
    free(l->boxes.at);
    free(l->abe_keys.at);
    free(l->derivations.at);
    free(l->states.at);
}

typedef struct {
    raw_files files;
    chain records; /* of all vaults */
    team_roster *roster;
} spoils;

static spoils spoils_read(void) {
    spoils s = {raw_files_read("repo/keys")};
    vec_each (file, &s.files) {
        record r = {0};
        if (record_decode(buf_span(file), &r) == OK)
            vec_add(&s.records, r);
        else
            record_free(&r);
        OWNED(team_roster) roster = NULL;
        if (roster_decode(buf_span(file), &roster) == OK &&
            (!s.roster || s.roster->number < roster->number)) {
            team_roster_release(&s.roster);
            s.roster = TAKE(roster);
        }
    }
    return s;
}

static void spoils_free(spoils *s) {
    raw_files_free(&s->files);
    chain_free(&s->records);
    team_roster_release(&s->roster);
}

static bool has_state(const stolen_keys *l, const digest *vault_id, uint32_t epoch) {
    vec_each (known, &l->states)
        if (known->epoch == epoch && digest_equal(&known->vault, vault_id))
            return true;
    return false;
}

bool stolen_keys_have_newest(const stolen_keys *l, const vault *v) {
    return has_state(l, &v->id, vault_head(v)->epoch);
}

/* A record's public key tells whether a guess is right. */
static void guess(stolen_keys *l, const spoils *s, const key_state *state) {
    box_pair pair;
    regression_epoch_key(state, &pair);
    vec_each (r, &s->records)
        if (span_equal(SPAN_OF(r->seal_key), SPAN_OF(pair.public)) && !has_state(l, &r->vault, r->epoch))
            vec_add(&l->states, ((known_state){r->vault, r->epoch, *state}));
}

static void derive(stolen_keys *l, const spoils *s) {
    for (size_t i = 0; i < l->states.n; i++) {
        vec_each (r, &s->records) {
            key_state next = l->states.at[i].state;
            if (regression_unwind(buf_span(&r->link), &next) == OK ||
                regression_open_previous(buf_span(&r->link), &next) == OK)
                guess(l, s, &next);
        }
        vec_each (key, &l->derivations) {
            key_state next = l->states.at[i].state;
            if (regression_wind(*key, &next) == OK)
                guess(l, s, &next);
        }
    }
}

void stolen_keys_derive(stolen_keys *l) {
    SCOPED(spoils) s = spoils_read();
    derive(l, &s);
}

static void keep_abe_key(stolen_keys *l, span key) {
    vec_each (kept, &l->abe_keys)
        if (span_equal(buf_span(kept), key))
            return;
    buf_add(vec_push(&l->abe_keys), key);
}

static void open_with_box(stolen_keys *l, const box_pair *box, span file) {
    SCOPED(keyring) ring = {0};
    SCOPED(buf) der = {0};
    if (keyring_open(file, box, &ring) == OK)
        vec_each (key, &ring.abe_keys)
            keep_abe_key(l, buf_span(&key->key));
    reader in = reader_of(file);
    rd_take(&in, HEADER_BYTES + sizeof(signature));
    if (box_open(box, "reed derivation", rd_take(&in, in.n), &der) == OK)
        INSIST(rsa_load(buf_span(&der), vec_push(&l->derivations)));
}

/* Whoever has an authority issues the keys that a record asks for. */
static void issue_for(stolen_keys *l, const spoils *s, const record *r) {
    SCOPED(strings) labels = {0};
    vec_add(&labels, label_of_attribute(ADMIN_ATTRIBUTE, r->admin_version));
    vec_add(&labels, label_of_member(s->roster, r->owner, r->owner_entry));
    for (size_t g = 0; g < authority_generations(l->master); g++)
        abe_keygen((const secret_key *)l->master->seeds.p + g, &labels, vec_push(&l->abe_keys));
}

static size_t add_attributes(span key, buf *out) {
    reader in = reader_of(key);
    rd_take(&in, ABE_G1_BYTES + ABE_G2_BYTES);
    size_t count = rd_var32(&in);
    buf_add(out, rd_take(&in, in.n));
    return count;
}

/* One key, with the attributes of another added. */
static buf pooled(span base, span other) {
    buf key = {0};
    SCOPED(buf) attributes = {0};
    size_t count = add_attributes(other, &attributes);
    count += add_attributes(base, &attributes);
    buf_put(&key, base.p, ABE_G1_BYTES + ABE_G2_BYTES);
    buf_var(&key, count);
    buf_add(&key, buf_span(&attributes));
    return key;
}

static void open_state(stolen_keys *l, const spoils *s, const record *r, span blob) {
    if (l->master)
        issue_for(l, s, r);
    for (size_t i = 0, n = l->abe_keys.n; i < n * n && !has_state(l, &r->vault, r->epoch); i++) {
        SCOPED(buf) key = pooled(buf_span(&l->abe_keys.at[i / n]), buf_span(&l->abe_keys.at[i % n]));
        key_state state;
        status result = record_open_state(r, s->roster, buf_span(&key), blob, &state);
        l->near_misses += result == ERR_DAMAGED;
        if (result == OK)
            guess(l, s, &state);
    }
}

void stolen_keys_gather(stolen_keys *l) {
    SCOPED(spoils) s = spoils_read();
    vec_each (file, &s.files)
        vec_each (box, &l->boxes)
            open_with_box(l, box, buf_span(file));
    vec_each (file, &s.files) {
        digest hash = sha256(buf_span(file));
        vec_each (r, &s.records)
            if (digest_equal(&hash, &r->state_hash))
                open_state(l, &s, r, buf_span(file));
    }
    derive(l, &s);
}

void stolen_keys_take(stolen_keys *l, const char *name) {
    AUTO_FREE char *file = xprintf("%s.id", name);
    SCOPED(identity) id = {0};
    INSIST(identity_load(file, &id));
    vec_add(&l->boxes, id.box);
    stolen_keys_gather(l);
}

/* Where the object ends is not known either. */
static bool opens(const known_state *known, object_view view) {
    box_pair pair;
    object_key key = {known->vault, view.epoch, view.ephemeral};
    SCOPED(buf) body = {0};
    regression_epoch_key(&known->state, &pair);
    if (box_receive(&pair, &view.ephemeral, &key.shared) != OK)
        return false;
    for (; view.sealed.n >= SEAL_OVERHEAD; view.sealed.n--)
        if (object_unseal(&key, &view, &body) == OK)
            return true;
    return false;
}

size_t stolen_keys_count_opened(const stolen_keys *l, uint32_t from_epoch) {
    SCOPED(raw_files) files = raw_files_read("repo");
    size_t count = 0;
    vec_each (file, &files) {
        for (size_t at = 0; at + 1 < file->n; at++) {
            object_view view;
            bool may_begin = file->p[at] == 1 && file->p[at + 1] && file->p[at + 1] <= OBJECT_RECIPE_INDEX;
            span rest = {file->p + at, LESSER(file->n - at, (size_t)LONGEST_OBJECT)};
            if (!may_begin || object_parse(rest, &view) != OK)
                continue;
            vec_each (known, &l->states)
                count += view.epoch >= from_epoch && view.epoch <= MOST_EPOCHS && opens(known, view);
        }
    }
    return count;
}
