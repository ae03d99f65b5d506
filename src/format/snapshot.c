#include "format/snapshot.h"

#include "base/stored_versions.h"
#include "base/text.h"
#include "crypto/sha256.h"
#include "format/prefix_id.h"

#define SIGNATURE_LABEL "reed snapshot"

static span statement_of(const snapshot *s) {
    return (span){s->statement.bytes, s->statement.size};
}

/* A statement that did not fit would be cut short, and the snapshot would then fail to decode. */
static void keep_statement(snapshot *s, span bytes) {
    s->statement.size = LESSER(bytes.n, sizeof s->statement.bytes);
    memcpy(s->statement.bytes, bytes.p, s->statement.size);
}

static void set_id(snapshot *s) {
    s->id = SHA256_OF(statement_of(s), SPAN_OF(s->signature));
}

static void write_statement(const snapshot *s, buf *out) {
    buf_header(out, "RSNP", s->version);
    buf_value(out, s->repository);
    buf_value(out, s->vault);
    buf_value(out, s->record);
    buf_var(out, s->epoch);
    buf_var(out, s->roster_number);
    buf_var(out, s->signer);
    timestamp_write(s->time, out);
    buf_value(out, s->host);
    buf_value(out, s->paths);
    buf_value(out, s->summary);
}

static STATUS read_statement(reader *in, snapshot *s) {
    TRY(rd_versioned_header(in, "RSNP", known_versions(STORED_SNAPSHOT), "a snapshot", &s->version));
    rd_value(in, s->repository);
    rd_value(in, s->vault);
    rd_value(in, s->record);
    s->epoch = rd_var32(in);
    s->roster_number = rd_var32(in);
    s->signer = rd_var32(in);
    s->time = timestamp_read(in);
    rd_value(in, s->host);
    rd_value(in, s->paths);
    rd_value(in, s->summary);
    return OK;
}

void snapshot_sign(snapshot *s, const sign_pair *key) {
    SCOPED(buf) statement = {0};
    s->version = version_to_write(STORED_SNAPSHOT, s->version);
    write_statement(s, &statement);
    keep_statement(s, buf_span(&statement));
    s->signature = sign(key, SIGNATURE_LABEL, statement_of(s));
    set_id(s);
}

void snapshot_write(const snapshot *s, buf *out) {
    buf_add(out, statement_of(s));
    buf_value(out, s->signature);
    timestamp_write(s->received, out);
    buf_var(out, s->by_reader);
}

/* Times are bounded so that arithmetic on them cannot overflow. */
static bool is_plausible(timestamp t) {
    const int64_t limit = (int64_t)1 << 40;
    return t.seconds > -limit && t.seconds < limit;
}

status snapshot_decode(span bytes, snapshot *s) {
    reader in = reader_of(bytes);
    TRY(read_statement(&in, s));
    span statement = {bytes.p, bytes.n - in.n};
    rd_value(&in, s->signature);
    s->received = timestamp_read(&in);
    s->by_reader = rd_bool(&in);
    rd_require(&in, statement.n <= SNAPSHOT_MAX_STATEMENT);
    rd_require(&in, is_plausible(s->time) && is_plausible(s->received));
    TRY(rd_finish(&in, "a snapshot"));
    keep_statement(s, statement);
    set_id(s);
    return OK;
}

status snapshot_decode_expected(span bytes, const digest *id, snapshot *s) {
    status result = snapshot_decode(bytes, s);
    if (result == ERR_DAMAGED)
        return result;
    if (result == OK && digest_equal(&s->id, id))
        return OK;
    if (result == ERR_NEWER && some_prefix_has_id(bytes, id))
        return ERR_NEWER;
    return failure(ERR_DAMAGED, "snapshot %s is damaged or forged: it does not match its id", short_id(id).s);
}

static bool belongs_to(const snapshot *s, const record *epoch) {
    return digest_equal(&s->vault, &epoch->vault) && digest_equal(&s->record, &epoch->hash) &&
           s->epoch == epoch->epoch && !epoch->deleted;
}

static const char signer_lacks_right[] = "its signer is not one of the vault's writers";

/* NULL if it has none. */
static const char *flaw_in(const snapshot *s, const record *epoch, const team_roster *roster) {
    if (!digest_equal(&s->repository, &roster->repository) || !belongs_to(s, epoch))
        return "it does not belong to this vault's chain of records";
    const member *signer = roster_slot(roster, s->signer);
    if (!signer || !verify(&signer->sign_key, SIGNATURE_LABEL, statement_of(s), &s->signature))
        return "its signature is wrong";
    if (!roster_endorses(roster, &s->id) && !may_write(epoch, signer))
        return signer_lacks_right;
    return NULL;
}

bool snapshot_is_by_a_member(const snapshot *s, const record *epoch, const team_roster *roster) {
    const char *flaw = flaw_in(s, epoch, roster);
    return !flaw || (flaw == signer_lacks_right && roster_had_earlier(roster, s->signer, s->roster_number));
}

status snapshot_verify(const snapshot *s, const record *epoch, const team_roster *roster) {
    const char *flaw = flaw_in(s, epoch, roster);
    if (flaw == signer_lacks_right && roster_had_earlier(roster, s->signer, s->roster_number))
        return failure(
            ERR_DAMAGED,
            "snapshot %s is forged: %s. If %s signed it before losing that right, an admin can vouch "
            "for it with: reed repair --accept %s",
            short_id(&s->id).s, flaw, roster_name(roster, s->signer), short_id(&s->id).s);
    if (flaw)
        return failure(ERR_DAMAGED, "snapshot %s is forged: %s", short_id(&s->id).s, flaw);
    return OK;
}

timestamp snapshot_moment(const snapshot *s) {
    return s->by_reader ? s->time : s->received;
}

void summary_free(summary *s) {
    strings_free(&s->paths);
    strings_free(&s->tags);
    buf_free(&s->storage);
}

status summary_add_tags(strings *tags, const strings *more) {
    vec_each (tag, more) {
        if (!strings_has(tags, *tag))
            strings_add(tags, *tag);
        if (strlen(*tag) > SNAPSHOT_MAX_TEXT || tags->n > SNAPSHOT_MAX_TAGS)
            return failure(ERR_USAGE, "a snapshot has at most %d tags of %d bytes", SNAPSHOT_MAX_TAGS,
                           SNAPSHOT_MAX_TEXT);
    }
    return OK;
}

void summary_encode(const summary *s, object *out) {
    object_reset(out, OBJECT_SNAPSHOT);
    out->version = s->version;
    buf *b = &out->content;
    buf_text(b, s->host);
    buf_strings(b, &s->paths);
    buf_strings(b, &s->tags);
    buf_var(b, s->files);
    buf_var(b, s->directories);
    buf_var(b, s->bytes);
    buf_var(b, s->uploaded);
    entry_write(&s->root, s->version, b);
    if (s->root.has_object)
        vec_add(&out->objects, s->root.object);
}

status summary_decode(const object *o, summary *s) {
    s->version = o->version;
    buf_set(&s->storage, buf_span(&o->content));
    reader in = reader_of(buf_span(&s->storage));
    rd_text(&in, s->host, sizeof s->host);
    rd_strings(&in, &s->paths, SNAPSHOT_MAX_PATHS, OBJECT_MAX_CONTENT);
    rd_strings(&in, &s->tags, SNAPSHOT_MAX_TAGS, SNAPSHOT_MAX_TEXT);
    s->files = rd_var(&in, INT64_MAX);
    s->directories = rd_var(&in, INT64_MAX);
    s->bytes = rd_var(&in, UINT64_MAX);
    s->uploaded = rd_var(&in, INT64_MAX);
    entry_read(&in, o->version, &s->root);
    rd_require(&in, o->kind == OBJECT_SNAPSHOT);
    rd_require(&in, s->root.type == ENTRY_DIRECTORY && s->root.name.n == 0 && s->root.nested.n == 0);
    rd_require(&in, o->objects.n == (s->root.has_object ? 1 : 0));
    if (!in.bad && s->root.has_object)
        s->root.object = o->objects.at[0];
    return rd_finish(&in, "a snapshot's summary");
}
