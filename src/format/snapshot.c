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

enum { IS_INCOMPLETE = 1, HAS_ZONE = 2, HAS_JOB = 4, STANDS_IN = 8, ALL_FLAGS = 15 };
enum { LARGEST_SIZE_CLASS = 64 };

static unsigned flags_of(const snapshot *s) {
    unsigned flags = 0;
    if (s->incomplete)
        flags |= IS_INCOMPLETE;
    if (s->zone.is_known)
        flags |= HAS_ZONE;
    if (s->has_job)
        flags |= HAS_JOB;
    if (s->stands_in)
        flags |= STANDS_IN;
    return flags;
}

static void write_fields_of_version_2(const snapshot *s, buf *out) {
    buf_var(out, flags_of(s));
    buf_var(out, s->size_class);
    if (s->zone.is_known)
        buf_svar(out, s->zone.utc_offset);
    if (s->has_job)
        buf_value(out, s->job);
    if (s->stands_in) {
        buf_var(out, s->original.signer);
        timestamp_write(s->original.received, out);
        buf_var(out, s->original.by_reader);
    }
}

static void read_fields_of_version_2(reader *in, snapshot *s) {
    uint64_t flags = rd_var(in, ALL_FLAGS);
    s->incomplete = flags & IS_INCOMPLETE;
    s->has_job = flags & HAS_JOB;
    s->stands_in = flags & STANDS_IN;
    s->size_class = (uint8_t)rd_var(in, LARGEST_SIZE_CLASS);
    if (flags & HAS_ZONE) {
        int64_t offset = rd_svar(in);
        rd_require(in, offset >= -SNAPSHOT_MAX_UTC_OFFSET && offset <= SNAPSHOT_MAX_UTC_OFFSET);
        s->zone = (time_zone){.is_known = true, .utc_offset = (int32_t)offset};
    }
    if (s->has_job)
        rd_value(in, s->job);
    if (s->stands_in) {
        s->original.signer = rd_var32(in);
        s->original.received = timestamp_read(in);
        s->original.by_reader = rd_bool(in);
    }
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
    if (s->version >= FORMAT_2)
        write_fields_of_version_2(s, out);
}

static STATUS read_statement(reader *in, snapshot *s) {
    *s = (snapshot){0};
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
    if (s->version >= FORMAT_2)
        read_fields_of_version_2(in, s);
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
    rd_require(&in, is_plausible(s->time) && is_plausible(s->received) && is_plausible(s->original.received));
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

/* An owner or an admin could forget or rewrite the original anyway. Anybody else may only replace their own,
 * which takes the rights to read and to forget. */
bool may_stand_in(const record *r, const member *m, uint32_t first_signer) {
    if (may_govern(r, m))
        return true;
    return first_signer == m->slot && may_read(r, m) && may_maintain(r, m);
}

static const char may_not_write[] = "its signer is not one of the vault's writers";
static const char may_not_stand_in[] = "its signer may not make it stand in for another";

/* The signer may have had the right at the time. */
static bool is_lack_of_right(const char *flaw) {
    return flaw == may_not_write || flaw == may_not_stand_in;
}

/* No endorsement makes up for this, since a write-only host can never have had the right. */
static bool makes_impossible_claim(const snapshot *s, const member *signer, const team_roster *roster) {
    if (!s->stands_in)
        return false;
    const member *first = roster_slot(roster, s->original.signer);
    return signer->kind != MEMBER_USER || !first || !member_can_back_up(first);
}

/* NULL if it has none. */
static const char *flaw_in(const snapshot *s, const record *epoch, const team_roster *roster) {
    if (!digest_equal(&s->repository, &roster->repository) || !belongs_to(s, epoch))
        return "it does not belong to this vault's chain of records";
    const member *signer = roster_slot(roster, s->signer);
    if (!signer || !verify(&signer->sign_key, SIGNATURE_LABEL, statement_of(s), &s->signature))
        return "its signature is wrong";
    if (member_is_guest(signer))
        return "its signer is a guest";
    if (makes_impossible_claim(s, signer, roster))
        return "it cannot stand in for another as it claims";
    if (roster_endorses(roster, &s->id))
        return NULL;
    bool has_right = s->stands_in ? may_upload(epoch, signer) : may_write(epoch, signer);
    if (!has_right)
        return may_not_write;
    if (s->stands_in && !may_stand_in(epoch, signer, s->original.signer))
        return may_not_stand_in;
    return NULL;
}

bool snapshot_is_by_a_member(const snapshot *s, const record *epoch, const team_roster *roster) {
    const char *flaw = flaw_in(s, epoch, roster);
    return !flaw || (is_lack_of_right(flaw) && roster_had_earlier(roster, s->signer, s->roster_number));
}

status snapshot_verify(const snapshot *s, const record *epoch, const team_roster *roster) {
    const char *flaw = flaw_in(s, epoch, roster);
    if (is_lack_of_right(flaw) && roster_had_earlier(roster, s->signer, s->roster_number))
        return failure(
            ERR_DAMAGED,
            "snapshot %s is forged: %s. If %s signed it before losing that right, an admin can vouch "
            "for it with: reed repair --accept %s",
            short_id(&s->id).s, flaw, roster_name(roster, s->signer), short_id(&s->id).s);
    if (flaw)
        return failure(ERR_DAMAGED, "snapshot %s is forged: %s", short_id(&s->id).s, flaw);
    return OK;
}

snapshot_arrival snapshot_first_arrival(const snapshot *s) {
    if (!s->stands_in)
        return (snapshot_arrival){.signer = s->signer, .received = s->received, .by_reader = s->by_reader};
    snapshot_arrival first = s->original;
    if (timestamp_compare(first.received, s->received) > 0)
        first.received = s->received;
    return first;
}

timestamp snapshot_moment(const snapshot *s) {
    snapshot_arrival first = snapshot_first_arrival(s);
    return first.by_reader ? s->time : first.received;
}

uint8_t size_class_of(uint64_t bytes) {
    uint8_t digits = 0;
    for (; bytes; bytes >>= 1)
        digits++;
    return digits;
}
