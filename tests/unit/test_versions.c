/* Every stored structure, as a later release will treat it: with a version 2 beside version 1. The two differ
 * only in their number. */
#include "base/stored_versions.h"
#include "crypto/sha256.h"
#include "format/container.h"
#include "format/snapshot.h"
#include "journal/entry.h"
#include "journal/envelope.h"
#include "support/check.h"
#include "support/team.h"

#define LATER ((uint8_t)2)

static uint8_t newest_known = LATER;

/* This takes the place of the product's table. */
version_range known_versions(stored_kind kind) {
    (void)kind;
    return (version_range){.oldest = 1, .newest = newest_known};
}

/* Each of these writes a structure in that version, reads it, and checks that the version was kept. */
typedef status round_trip(uint8_t version);

/* Writing needs the wider range, since some encoders check their own output. */
static uint8_t reader_knows;

static void start_reading(void) {
    newest_known = reader_knows;
}

static void assert_is_a_range(round_trip *trip) {
    for (reader_knows = 1; reader_knows <= LATER; reader_knows++) {
        for (uint8_t version = 1; version <= LATER; version++) {
            newest_known = LATER;
            assert_status(trip(version), version <= reader_knows ? OK : ERR_NEWER);
        }
    }
    newest_known = LATER;
}

static void assert_same_bytes(const buf *a, const buf *b) {
    assert_true(span_equal(buf_span(a), buf_span(b)));
}

static status container_trip(uint8_t version) {
    SCOPED(buf) bytes = {0};
    SCOPED(buf) again = {0};
    container_write(&(container_table){.version = version}, &bytes);
    start_reading();
    AUTO_FREE container_table table = {0};
    TRY(container_read_table(buf_span(&bytes), bytes.n, &table));
    assert_int_equal(table.version, version);
    container_write(&table, &again);
    assert_same_bytes(&again, &bytes);
    return OK;
}

static const object_key vault_key = {.epoch = 1};

static digest seal_object(const object *o, buf *sealed) {
    SCOPED(codec) c = {0};
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    digest id = object_encode(o, &c, &head, &body);
    sealed->n = 0;
    object_seal(&vault_key, buf_span(&head), buf_span(&body), sealed);
    return id;
}

static digest seal_summary(const summary *s, buf *sealed) {
    SCOPED(object) o = {0};
    summary_encode(s, &o);
    return seal_object(&o, sealed);
}

static digest seal_empty_summary(uint8_t version, buf *sealed) {
    return seal_summary(&(summary){.root.type = ENTRY_DIRECTORY, .version = version}, sealed);
}

static status object_trip(uint8_t version) {
    SCOPED(buf) sealed = {0};
    digest id = seal_empty_summary(version, &sealed);
    start_reading();
    object_view view;
    TRY(object_parse_expected(buf_span(&sealed), &id, &view));
    assert_int_equal(view.version, version);

    SCOPED(codec) c = {0};
    SCOPED(buf) body = {0};
    SCOPED(object) opened = {0};
    SCOPED(summary) decoded = {0};
    assert_ok(object_unseal(&vault_key, &view, &body));
    assert_ok(object_decode(&view, buf_span(&body), &c, &opened));
    assert_ok(summary_decode(&opened, &decoded));
    digest from_object = seal_object(&opened, &sealed);
    digest from_summary = seal_summary(&decoded, &sealed);
    assert_true(digest_equal(&from_object, &id));
    assert_true(digest_equal(&from_summary, &id));
    return OK;
}

static vault_epoch first_epoch(const team *t, uint8_t version, uint8_t state_version) {
    vault_epoch e;
    epoch_prepare(&e, t, NULL, "lab", ALICE, NULL);
    e.record.version = version;
    e.record.state_version = state_version;
    epoch_issue(&e, t, NULL, ALICE);
    return e;
}

static digest write_snapshot(const team *t, const record *r, uint8_t version, buf *bytes) {
    snapshot s = {.repository = r->repository,
                  .vault = r->vault,
                  .record = r->hash,
                  .epoch = r->epoch,
                  .signer = ALICE,
                  .version = version};
    snapshot_sign(&s, &t->ids[ALICE].sign);
    snapshot_write(&s, bytes);
    return s.id;
}

/* If the id or the signature came from a new encoding, the snapshots of one version would all be forged. */
static status snapshot_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t, 1, 1);
    SCOPED(buf) bytes = {0};
    SCOPED(buf) again = {0};
    digest id = write_snapshot(&t, &e.record, version, &bytes);
    start_reading();
    snapshot s;
    TRY(snapshot_decode_expected(buf_span(&bytes), &id, &s));
    assert_int_equal(s.version, version);
    assert_ok(snapshot_verify(&s, &e.record, t.roster));
    snapshot_write(&s, &again);
    assert_same_bytes(&again, &bytes);
    return OK;
}

static status record_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) first = first_epoch(&t, version, 1);
    SCOPED(vault_epoch) second;
    epoch_prepare(&second, &t, &first, "lab", ALICE, NULL);
    epoch_issue(&second, &t, &first, ALICE);
    start_reading();
    SCOPED(chain) records = {0};
    TRY(chain_append(&records, buf_span(&first.record.bytes), t.roster));
    assert_ok(chain_append(&records, buf_span(&second.record.bytes), t.roster));
    vec_each (r, &records)
        assert_int_equal(r->version, version);
    return OK;
}

static status key_state_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t, 1, version);
    SCOPED(keyring) keys = {0};
    team_keyring(&t, ALICE, NULL, &keys);
    start_reading();
    key_state opened;
    TRY(record_open_state(&e.record, t.roster, keyring_abe_key(&keys, 1), buf_span(&e.state_blob), &opened));
    assert_memory_equal(&opened, &e.state, sizeof opened);
    return OK;
}

static status roster_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) draft = team_draft(&t);
    draft->version = version;
    assert_ok(team_sign(&t, draft));
    start_reading();
    OWNED(team_roster) decoded = NULL;
    TRY(roster_follows(t.roster, buf_span(&draft->bytes), &decoded));
    assert_int_equal(decoded->version, version);
    OWNED(team_roster) next = roster_draft(decoded);
    assert_ok(team_sign(&t, next));
    assert_int_equal(next->bytes.p[4], version);
    return OK;
}

static status keyring_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    OWNED(team_roster) draft = team_draft(&t);
    SCOPED(buf) sealed = {0};
    t.secrets.version = version;
    assert_ok(authority_issue(&t.authority, draft, &draft->members.at[NAS], &t.secrets, &(keys_in_use){0},
                              &sealed));
    start_reading();
    SCOPED(keyring) opened = {0};
    TRY(keyring_open(buf_span(&sealed), &t.ids[NAS].box, &opened));
    assert_int_equal(opened.version, version);
    return OK;
}

static status authority_trip(uint8_t version) {
    SCOPED(team) t = team_founded();
    SCOPED(buf) sealed = {0};
    t.authority.version = version;
    assert_ok(authority_seal(&t.authority, span_text("passphrase"), &sealed));
    start_reading();
    SCOPED(authority) opened = {0};
    TRY(authority_open(buf_span(&sealed), span_text("passphrase"), &opened));
    assert_int_equal(opened.version, version);
    return OK;
}

static status identity_trip(uint8_t version) {
    SCOPED(identity) id = {.version = version};
    SCOPED(buf) text = {0};
    SCOPED(buf) again = {0};
    identity_generate(&id);
    identity_encode(&id, true, &text);
    start_reading();
    SCOPED(identity) decoded = {0};
    TRY(identity_decode(buf_span(&text), "the file", &decoded));
    assert_int_equal(decoded.version, version);
    identity_encode(&decoded, true, &again);
    assert_same_bytes(&again, &text);
    return OK;
}

/* Entries and images are never written again, so no struct keeps their version. */
static void seal_in_version(buf *bytes, uint8_t version) {
    bytes->p[ENVELOPE_CHECKSUM_OFFSET - 1] = version;
    envelope_seal(bytes);
}

static status entry_trip(uint8_t version) {
    SCOPED(journal_entry) written = {.number = 7, .line.start = 1, .changes = span_text("changes")};
    SCOPED(journal_entry) decoded = {0};
    journal_entry_encode(&written);
    assert_int_equal(written.bytes.p[ENVELOPE_CHECKSUM_OFFSET - 1], 1);
    buf_set(&decoded.bytes, buf_span(&written.bytes));
    seal_in_version(&decoded.bytes, version);
    start_reading();
    TRY(journal_entry_decode(&decoded, "the entry"));
    assert_int_equal(decoded.number, written.number);
    assert_true(span_equal(decoded.changes, written.changes));
    assert_int_equal(digest_equal(&decoded.hash, &written.hash), version == 1);
    return OK;
}

static status image_trip(uint8_t version) {
    SCOPED(buf) part = {0};
    envelope_begin(&part, STORED_IMAGE);
    assert_int_equal(part.p[ENVELOPE_CHECKSUM_OFFSET - 1], 1);
    buf_add(&part, span_text("sections"));
    seal_in_version(&part, version);
    start_reading();
    reader body;
    digest checksum;
    TRY(envelope_open(buf_span(&part), STORED_IMAGE, "the part", &body, &checksum));
    assert_true(span_equal(rd_take(&body, body.n), span_text("sections")));
    return OK;
}

TEST(entries) {
    assert_is_a_range(entry_trip);
}

TEST(images) {
    assert_is_a_range(image_trip);
}

TEST(containers) {
    assert_is_a_range(container_trip);
}

TEST(objects_and_what_they_hold) {
    assert_is_a_range(object_trip);
}

TEST(snapshots_and_their_ids) {
    assert_is_a_range(snapshot_trip);
}

TEST(key_records) {
    assert_is_a_range(record_trip);
}

TEST(key_states) {
    assert_is_a_range(key_state_trip);
}

TEST(rosters) {
    assert_is_a_range(roster_trip);
}

TEST(keyrings) {
    assert_is_a_range(keyring_trip);
}

TEST(the_authority) {
    assert_is_a_range(authority_trip);
}

TEST(identities) {
    assert_is_a_range(identity_trip);
}

TEST(knowing_a_later_version_does_not_change_what_is_written) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t, 0, 0);
    SCOPED(buf) root = {0};
    SCOPED(buf) sealed = {0};
    write_snapshot(&t, &e.record, 0, &root);
    seal_empty_summary(0, &sealed);
    const buf *with_header[] = {&t.roster->bytes, &t.roster->secrets, &e.record.bytes, &e.state_blob, &root};
    for (size_t i = 0; i < COUNT(with_header); i++)
        assert_int_equal(with_header[i]->p[4], 1);
    assert_int_equal(sealed.p[0], 1);
}

TEST(an_id_exposes_a_changed_version_byte) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t, 1, 1);
    SCOPED(buf) sealed = {0};
    SCOPED(buf) root = {0};
    digest object_id = seal_empty_summary(1, &sealed);
    digest snapshot_id = write_snapshot(&t, &e.record, 1, &root);
    for (unsigned byte = 0; byte <= UINT8_MAX; byte++) {
        status expected = byte == 1 ? OK : ERR_DAMAGED;
        object_view view;
        snapshot s;
        sealed.p[0] = (uint8_t)byte;
        root.p[4] = (uint8_t)byte;
        assert_status(object_parse_expected(buf_span(&sealed), &object_id, &view), expected);
        assert_status(snapshot_decode_expected(buf_span(&root), &snapshot_id, &s), expected);
    }
}

TEST(a_later_object_is_recognised_whatever_its_layout) {
    uint8_t bytes[300];
    rng_fill(&(rng){1}, bytes, sizeof bytes);
    bytes[0] = LATER + 1;
    static const size_t head_sizes[] = {1, 55, 64, 200, sizeof bytes};
    for (size_t i = 0; i < COUNT(head_sizes); i++) {
        digest id = sha256((span){bytes, head_sizes[i]});
        object_view view;
        assert_status(object_parse_expected(SPAN_OF(bytes), &id, &view), ERR_NEWER);
        assert_message("Upgrade reed");
        assert_status(object_parse_expected((span){bytes, head_sizes[i] - 1}, &id, &view), ERR_DAMAGED);
    }
}

RUN_TESTS(cmocka_unit_test(containers), cmocka_unit_test(objects_and_what_they_hold),
          cmocka_unit_test(snapshots_and_their_ids), cmocka_unit_test(key_records),
          cmocka_unit_test(key_states), cmocka_unit_test(rosters), cmocka_unit_test(keyrings),
          cmocka_unit_test(the_authority), cmocka_unit_test(identities), cmocka_unit_test(entries),
          cmocka_unit_test(images), cmocka_unit_test(knowing_a_later_version_does_not_change_what_is_written),
          cmocka_unit_test(an_id_exposes_a_changed_version_byte),
          cmocka_unit_test(a_later_object_is_recognised_whatever_its_layout))
