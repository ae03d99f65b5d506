#include "support/stolen_keys.h"

#include "access/roster_stack.h"
#include "client/identity_file.h"
#include "crypto/sha256.h"
#include "support/check.h"

#include <unistd.h>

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

void stolen_keys_free(stolen_keys *stolen) {
    vec_each (key, &stolen->abe_keys)
        buf_free(key);
    vec_each (key, &stolen->derivations)
        rsa_key_free(*key);
    free(stolen->boxes.at);
    free(stolen->abe_keys.at);
    free(stolen->derivations.at);
    free(stolen->states.at);
}

/* What anyone can read from the raw key store. */
typedef struct {
    raw_files files;
    chain records;       /* of all vaults */
    team_roster *roster; /* the newest */
} key_store_contents;

static bool has_file(const raw_files *files, span bytes) {
    vec_each (file, files)
        if (span_equal(buf_span(file), bytes))
            return true;
    return false;
}

/* A spare copy that has outlived its file serves a thief as well. */
static raw_files read_key_files(void) {
    raw_files files = raw_files_read("repo/keys");
    if (access("repo/spare/keys", F_OK) != 0)
        return files;
    SCOPED(raw_files) spares = raw_files_read("repo/spare/keys");
    vec_each (spare, &spares)
        if (!has_file(&files, buf_span(spare)))
            buf_add(vec_push(&files), buf_span(spare));
    return files;
}

static bool is_roster(const buf *file, roster_outline *out) {
    reader in = reader_of(buf_span(file));
    return roster_outline_read(&in, out) == OK;
}

static status find_roster(void *context, uint32_t number, buf *out) {
    vec_each (file, (const raw_files *)context) {
        roster_outline outline;
        if (is_roster(file, &outline) && outline.number == number) {
            buf_add(out, buf_span(file));
            return OK;
        }
    }
    return failure(ERR_NOT_FOUND, "there is no roster %u", number);
}

static team_roster *newest_roster_in(raw_files *files) {
    team_roster *newest = NULL;
    vec_each (file, files) {
        roster_outline outline;
        SCOPED(buf) stack = {0};
        team_roster *roster = NULL;
        if (!is_roster(file, &outline) || (newest && newest->number >= outline.number))
            continue;
        if (roster_gather_stack(buf_span(file), find_roster, files, &stack) != OK ||
            roster_decode(buf_span(&stack), &roster) != OK)
            continue;
        team_roster_release(&newest);
        newest = roster;
    }
    return newest;
}

static key_store_contents key_store_contents_read(void) {
    key_store_contents found = {.files = read_key_files()};
    vec_each (file, &found.files) {
        record r = {0};
        if (record_decode(buf_span(file), &r) == OK)
            vec_add(&found.records, r);
        else
            record_free(&r);
    }
    found.roster = newest_roster_in(&found.files);
    return found;
}

static void key_store_contents_free(key_store_contents *found) {
    raw_files_free(&found->files);
    chain_free(&found->records);
    team_roster_release(&found->roster);
}

static bool has_state(const stolen_keys *stolen, const digest *vault_id, uint32_t epoch) {
    vec_each (known, &stolen->states)
        if (known->epoch == epoch && digest_equal(&known->vault, vault_id))
            return true;
    return false;
}

bool stolen_keys_have_newest(const stolen_keys *stolen, const vault *v) {
    return has_state(stolen, &v->id, vault_head(v)->epoch);
}

/* A record's public key tells whether a guess is right. */
static void keep_if_genuine(stolen_keys *stolen, const key_store_contents *found, const key_state *state) {
    box_pair pair;
    regression_epoch_key(state, &pair);
    vec_each (r, &found->records)
        if (span_equal(SPAN_OF(r->seal_key), SPAN_OF(pair.public)) && !has_state(stolen, &r->vault, r->epoch))
            vec_add(&stolen->states, ((known_state){.vault = r->vault, .epoch = r->epoch, .state = *state}));
}

static void derive(stolen_keys *stolen, const key_store_contents *found) {
    for (size_t i = 0; i < stolen->states.n; i++) {
        vec_each (r, &found->records) {
            key_state next = stolen->states.at[i].state;
            if (regression_unwind(buf_span(&r->link), &next) == OK ||
                regression_open_previous(buf_span(&r->link), &next) == OK)
                keep_if_genuine(stolen, found, &next);
        }
        vec_each (key, &stolen->derivations) {
            key_state next = stolen->states.at[i].state;
            if (regression_wind(*key, &next) == OK)
                keep_if_genuine(stolen, found, &next);
        }
    }
}

void stolen_keys_derive(stolen_keys *stolen) {
    SCOPED(key_store_contents) found = key_store_contents_read();
    derive(stolen, &found);
}

static void keep_abe_key(stolen_keys *stolen, span key) {
    vec_each (kept, &stolen->abe_keys)
        if (span_equal(buf_span(kept), key))
            return;
    buf_add(vec_push(&stolen->abe_keys), key);
}

static void open_with_box(stolen_keys *stolen, const box_pair *box, span file) {
    SCOPED(keyring) ring = {0};
    SCOPED(buf) der = {0};
    if (keyring_open(file, box, &ring) == OK)
        vec_each (key, &ring.abe_keys)
            keep_abe_key(stolen, buf_span(&key->key));
    reader in = reader_of(file);
    rd_take(&in, HEADER_BYTES + sizeof(signature));
    if (box_open(box, "reed derivation", rd_take(&in, in.n), &der) == OK)
        INSIST(rsa_load(buf_span(&der), vec_push(&stolen->derivations)));
}

/* Whoever has an authority issues the keys that a record asks for. */
static void issue_for(stolen_keys *stolen, const key_store_contents *found, const record *r) {
    SCOPED(strings) labels = {0};
    vec_add(&labels, label_of_attribute(ADMIN_ATTRIBUTE, r->admin_version));
    vec_add(&labels, label_of_member(found->roster, r->owner, r->owner_slot));
    for (size_t g = 0; g < authority_generations(stolen->master); g++)
        abe_keygen((const secret_key *)stolen->master->seeds.p + g, &labels, vec_push(&stolen->abe_keys));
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

static void open_state(stolen_keys *stolen, const key_store_contents *found, const record *r, span blob) {
    if (stolen->master)
        issue_for(stolen, found, r);
    vec_each (base, &stolen->abe_keys) {
        vec_each (other, &stolen->abe_keys) {
            if (has_state(stolen, &r->vault, r->epoch))
                return;
            SCOPED(buf) key = pooled(buf_span(base), buf_span(other));
            key_state state;
            status opened = record_open_state(r, found->roster, buf_span(&key), blob, &state);
            if (opened == ERR_DAMAGED)
                stolen->near_misses++;
            if (opened == OK)
                keep_if_genuine(stolen, found, &state);
        }
    }
}

void stolen_keys_gather(stolen_keys *stolen) {
    SCOPED(key_store_contents) found = key_store_contents_read();
    vec_each (file, &found.files)
        vec_each (box, &stolen->boxes)
            open_with_box(stolen, box, buf_span(file));
    vec_each (file, &found.files) {
        digest hash = sha256(buf_span(file));
        vec_each (r, &found.records)
            if (digest_equal(&hash, &r->state_hash))
                open_state(stolen, &found, r, buf_span(file));
    }
    derive(stolen, &found);
}

void stolen_keys_take(stolen_keys *stolen, const char *name) {
    AUTO_FREE char *file = xprintf("%s.id", name);
    SCOPED(identity) id = {0};
    INSIST(identity_load(file, &id));
    vec_add(&stolen->boxes, id.box);
    stolen_keys_gather(stolen);
}

/* Where the object ends is not known, so every length is tried. */
static bool opens(const known_state *known, object_view view) {
    box_pair pair;
    object_key key = {.vault = known->vault, .epoch = view.epoch, .ephemeral = view.ephemeral};
    SCOPED(buf) body = {0};
    regression_epoch_key(&known->state, &pair);
    if (box_receive(&pair, &view.ephemeral, &key.shared) != OK)
        return false;
    for (; view.sealed.n >= SEAL_OVERHEAD; view.sealed.n--)
        if (object_unseal(&key, &view, &body) == OK)
            return true;
    return false;
}

size_t stolen_keys_count_opened(const stolen_keys *stolen, uint32_t from_epoch) {
    SCOPED(raw_files) files = raw_files_read("repo");
    size_t count = 0;
    vec_each (file, &files) {
        for (size_t at = 0; at + 1 < file->n; at++) {
            object_view view;
            uint8_t version = file->p[at], kind = file->p[at + 1];
            bool may_begin =
                version && version <= FORMAT_NEWEST && kind && kind <= OBJECT_DIRECTORY_WITH_RECIPE;
            span rest = {.p = file->p + at, .n = LESSER(file->n - at, (size_t)LONGEST_OBJECT)};
            if (!may_begin || object_parse(rest, &view) != OK)
                continue;
            if (view.epoch < from_epoch || view.epoch > MOST_EPOCHS)
                continue;
            vec_each (known, &stolen->states)
                if (opens(known, view))
                    count++;
        }
    }
    return count;
}
