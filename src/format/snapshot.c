#include "format/snapshot.h"

#include "base/text.h"
#include "crypto/sha256.h"

enum { SNAPSHOT_VERSION = 1 };

static buf statement_of(const snapshot *s) {
    buf out = {0};
    buf_header(&out, "RSNP", SNAPSHOT_VERSION);
    buf_value(&out, s->repository);
    buf_value(&out, s->vault);
    buf_value(&out, s->record);
    buf_var(&out, s->epoch);
    buf_var(&out, s->roster_number);
    buf_var(&out, s->signer);
    timestamp_write(s->time, &out);
    buf_value(&out, s->host);
    buf_value(&out, s->paths);
    buf_value(&out, s->summary);
    return out;
}

static void set_id(snapshot *s, const buf *statement) {
    s->id = SHA256_OF(buf_span(statement), SPAN_OF(s->signature));
}

void snapshot_sign(snapshot *s, const sign_pair *key) {
    SCOPED(buf) statement = statement_of(s);
    s->signature = sign(key, "reed snapshot", buf_span(&statement));
    set_id(s, &statement);
}

void snapshot_write(const snapshot *s, buf *out) {
    SCOPED(buf) statement = statement_of(s);
    buf_add(out, buf_span(&statement));
    buf_value(out, s->signature);
    timestamp_write(s->received, out);
    buf_var(out, s->by_reader);
}

/* So that arithmetic on the times of snapshots cannot overflow. */
static bool is_plausible(timestamp t) {
    return t.seconds > -((int64_t)1 << 40) && t.seconds < (int64_t)1 << 40;
}

status snapshot_decode(span bytes, snapshot *s) {
    reader in = reader_of(bytes);
    TRY(rd_header(&in, "RSNP", SNAPSHOT_VERSION, "a snapshot"));
    rd_value(&in, s->repository);
    rd_value(&in, s->vault);
    rd_value(&in, s->record);
    s->epoch = rd_var32(&in);
    s->roster_number = rd_var32(&in);
    s->signer = rd_var32(&in);
    s->time = timestamp_read(&in);
    rd_value(&in, s->host);
    rd_value(&in, s->paths);
    rd_value(&in, s->summary);
    rd_value(&in, s->signature);
    s->received = timestamp_read(&in);
    s->by_reader = rd_bool(&in);
    rd_require(&in, is_plausible(s->time) && is_plausible(s->received));
    TRY(rd_finish(&in, "a snapshot"));
    SCOPED(buf) statement = statement_of(s);
    set_id(s, &statement);
    return OK;
}

status snapshot_verify(const snapshot *s, const record *epoch, const team_roster *roster) {
    SCOPED(buf) statement = statement_of(s);
    const member *signer = roster_entry(roster, s->signer);
    const char *flaw = NULL;
    if (!digest_equal(&s->repository, &roster->repository) || !digest_equal(&s->vault, &epoch->vault) ||
        !digest_equal(&s->record, &epoch->hash) || s->epoch != epoch->epoch || epoch->deleted)
        flaw = "it does not belong to this vault's chain of records";
    else if (!signer || !verify(&signer->sign_key, "reed snapshot", buf_span(&statement), &s->signature))
        flaw = "its signature is wrong";
    else if (!roster_endorses(roster, &s->id) && !may_write(epoch, signer))
        flaw = "its signer is not one of the vault's writers";
    return flaw ? failure(ERR_DAMAGED, "snapshot %s is forged: %s", short_id(&s->id).s, flaw) : OK;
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
    buf *b = &out->content;
    buf_text(b, s->host);
    buf_strings(b, &s->paths);
    buf_strings(b, &s->tags);
    buf_var(b, s->files);
    buf_var(b, s->directories);
    buf_var(b, s->bytes);
    buf_var(b, s->uploaded);
    entry_write(&s->root, b);
    if (s->root.has_object)
        vec_add(&out->objects, s->root.object);
}

status summary_decode(const object *o, summary *s) {
    buf_set(&s->storage, buf_span(&o->content));
    reader in = reader_of(buf_span(&s->storage));
    rd_text(&in, s->host, sizeof s->host);
    rd_strings(&in, &s->paths, SNAPSHOT_MAX_PATHS, OBJECT_MAX_CONTENT);
    rd_strings(&in, &s->tags, SNAPSHOT_MAX_TAGS, SNAPSHOT_MAX_TEXT);
    s->files = rd_var(&in, INT64_MAX);
    s->directories = rd_var(&in, INT64_MAX);
    s->bytes = rd_var(&in, UINT64_MAX);
    s->uploaded = rd_var(&in, INT64_MAX);
    entry_read(&in, &s->root);
    rd_require(&in, o->kind == OBJECT_SNAPSHOT && s->root.type == ENTRY_DIRECTORY && s->root.name.n == 0 &&
                        o->objects.n == s->root.has_object);
    if (!in.bad && s->root.has_object)
        s->root.object = o->objects.at[0];
    return rd_finish(&in, "a snapshot's summary");
}
