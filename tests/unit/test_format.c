/* Containers, objects and snapshots. What objects hold is in test_tree.c. */
#include "format/container.h"
#include "format/snapshot.h"
#include "support/check.h"
#include "support/team.h"

static void write_table(container_row *rows, size_t count, buf *out) {
    container_write(&(container_table){.at = rows, .n = count}, out);
}

static STATUS read_container(span tail, uint64_t total) {
    AUTO_FREE container_table table = {0};
    return container_read_table(tail, total, &table);
}

TEST(a_container_round_trips_and_notices_any_damage_to_its_table) {
    enum { PIECES = 30 };
    static container_row rows[] = {{{{1}}, 0, 10}, {{{2}}, 10, 1}, {{{3}}, 11, 19}};
    SCOPED(buf) blob = {0};
    memset(buf_extend(&blob, PIECES), 'x', PIECES);
    write_table(rows, COUNT(rows), &blob);
    size_t size;
    AUTO_FREE container_table table = {0};
    assert_ok(container_table_size((span){blob.p + blob.n - CONTAINER_TRAILER, CONTAINER_TRAILER}, &size));
    assert_int_equal(size, blob.n - PIECES);
    assert_ok(container_read_table((span){blob.p + PIECES, size}, blob.n, &table));
    assert_int_equal(table.n, COUNT(rows));
    assert_memory_equal(table.at, rows, sizeof rows);

    for (size_t n = 0; n < blob.n; n++) {
        assert_status(read_container((span){blob.p, n}, n), ERR_DAMAGED);
        assert_status(read_container((span){blob.p + blob.n - n, n}, n), ERR_DAMAGED);
    }
    for (size_t i = PIECES; i < blob.n; i++) {
        blob.p[i] ^= 2;
        assert_status(read_container(buf_span(&blob), blob.n), i == blob.n - 1 ? ERR_NEWER : ERR_DAMAGED);
        blob.p[i] ^= 2;
    }
}

TEST(a_wrapped_container_names_its_packages_and_does_not_pass_for_a_shared_one) {
    enum { PIECES = 11 };
    static container_row rows[] = {{.hash = {{1}}, .size = 10, .package = {{3}}, .epoch = 7},
                                   {.hash = {{2}}, .offset = 10, .size = 1, .package = {{4}}, .epoch = 7}};
    SCOPED(buf) blob = {0};
    memset(buf_extend(&blob, PIECES), 'x', PIECES);
    container_write(&(container_table){.at = rows, .n = COUNT(rows), .is_wrapped = true}, &blob);
    assert_int_equal(blob.n, PIECES + COUNT(rows) * 72 + CONTAINER_TRAILER);
    static const uint8_t first_row[72] = {[0] = 1, [32] = 10, [36] = 3, [68] = 7};
    assert_memory_equal(blob.p + PIECES, first_row, sizeof first_row);
    uint8_t *header = blob.p + blob.n - 5;
    assert_memory_equal(header, "RWRP\1", 5);

    AUTO_FREE container_table table = {0};
    assert_ok(container_read_table(buf_span(&blob), blob.n, &table));
    assert_true(table.is_wrapped && table.n == COUNT(rows));
    assert_memory_equal(table.at, rows, sizeof rows);
    for (size_t i = PIECES; i < blob.n; i++) {
        blob.p[i] ^= 2;
        assert_status(read_container(buf_span(&blob), blob.n), i == blob.n - 1 ? ERR_NEWER : ERR_DAMAGED);
        blob.p[i] ^= 2;
    }
    static const uint8_t unwrapped_header[] = {'R', 'C', 'O', 'N', 1};
    memcpy(header, unwrapped_header, sizeof unwrapped_header);
    assert_status(read_container(buf_span(&blob), blob.n), ERR_DAMAGED);
}

TEST(a_container_keeps_to_its_limits) {
    static container_row wrapping[] = {{.size = UINT32_MAX}, {.size = 1}};
    SCOPED(buf) tail = {0};
    write_table(wrapping, COUNT(wrapping), &tail);
    assert_status(read_container(buf_span(&tail), tail.n), ERR_DAMAGED);
    assert_status(read_container(buf_span(&tail), tail.n + ((uint64_t)1 << 32)), ERR_DAMAGED);
    AUTO_FREE container_row *rows = xcalloc(CONTAINER_MAX_PIECES + 1, sizeof *rows);
    for (size_t extra = 0; extra < 2; extra++) {
        tail.n = 0;
        write_table(rows, CONTAINER_MAX_PIECES + extra, &tail);
        assert_status(read_container(buf_span(&tail), tail.n), extra ? ERR_DAMAGED : OK);
    }
}

static const object_key vault_key = {{{7}}, 3, {{8}}, {{9}}};

static object sample_object(size_t size) {
    object o = {.kind = OBJECT_DIRECTORY, .salt = {{1}}};
    vec_add(&o.objects, ((digest){{5}}));
    memset(buf_extend(&o.content, size), 's', size);
    return o;
}

static digest store(const object *o, buf *out) {
    SCOPED(codec) c = {0};
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    digest id = object_encode(o, &c, &head, &body);
    out->n = 0;
    object_seal(&vault_key, buf_span(&head), buf_span(&body), out);
    return id;
}

static STATUS load(const object_key *key, span bytes, object *out) {
    SCOPED(codec) c = {0};
    SCOPED(buf) body = {0};
    object_view view;
    TRY(object_parse(bytes, &view));
    TRY(object_unseal(key, &view, &body));
    return object_decode(&view, buf_span(&body), &c, out);
}

static STATUS store_and_load(const object *o) {
    SCOPED(buf) bytes = {0};
    SCOPED(object) again = {0};
    store(o, &bytes);
    TRY(load(&vault_key, buf_span(&bytes), &again));
    digest before = object_digest(o), after = object_digest(&again);
    assert_true(digest_equal(&before, &after));
    assert_memory_equal(&again.salt, &o->salt, sizeof o->salt);
    return OK;
}

TEST(the_salt_changes_the_id_and_a_rekey_does_not) {
    SCOPED(object) o = sample_object(100);
    SCOPED(buf) bytes = {0};
    digest id = store(&o, &bytes), plain = object_digest(&o);
    SCOPED(buf) body = {0};
    SCOPED(buf) rekeyed = {0};
    static const object_key next_key = {{{7}}, 300, {{10}}, {{11}}};
    object_view view;
    assert_ok(object_parse(buf_span(&bytes), &view));
    assert_ok(object_unseal(&vault_key, &view, &body));
    object_seal(&next_key, view.head, buf_span(&body), &rekeyed);
    assert_ok(object_parse(buf_span(&rekeyed), &view));
    assert_true(digest_equal(&view.id, &id) && view.epoch == 300 && view.ephemeral.b[0] == 10);
    assert_ok(object_unseal(&next_key, &view, &body));
    assert_status(object_unseal(&vault_key, &view, &body), ERR_DAMAGED);

    o.salt.b[0]++;
    digest salted_id = store(&o, &bytes), salted_plain = object_digest(&o);
    assert_false(digest_equal(&salted_id, &id));
    assert_true(digest_equal(&salted_plain, &plain));
}

TEST(an_object_opens_for_one_vault_and_one_epoch) {
    SCOPED(object) o = sample_object(100);
    SCOPED(buf) bytes = {0};
    store(&o, &bytes);
    assert_ok(load(&vault_key, buf_span(&bytes), &o));
    object_key other = vault_key;
    other.vault.b[31]++;
    assert_status(load(&other, buf_span(&bytes), &o), ERR_DAMAGED);
    object_view view;
    assert_ok(object_parse(buf_span(&bytes), &view));
    other = vault_key;
    other.epoch = ++bytes.p[view.head.n];
    assert_status(load(&other, buf_span(&bytes), &o), ERR_DAMAGED);
}

TEST(every_truncation_and_every_changed_byte_of_an_object_is_refused) {
    SCOPED(object) o = sample_object(100);
    SCOPED(buf) bytes = {0};
    store(&o, &bytes);
    object_view view;
    assert_ok(object_parse(buf_span(&bytes), &view));
    /* The ephemeral key is bound by the key agreement, which is the caller's step. */
    size_t sealed_at = bytes.n - view.sealed.n, ephemeral_at = sealed_at - sizeof(box_public);
    for (size_t i = 0; i < bytes.n; i++) {
        assert_status(load(&vault_key, (span){bytes.p, i}, &o), ERR_DAMAGED);
        if (i >= ephemeral_at && i < sealed_at)
            continue;
        bytes.p[i] ^= 2;
        assert_status(load(&vault_key, buf_span(&bytes), &o), i ? ERR_DAMAGED : ERR_NEWER);
        bytes.p[i] ^= 2;
    }
}

TEST(a_writer_cannot_put_another_body_under_an_id) {
    SCOPED(object) o = sample_object(100);
    SCOPED(buf) bytes = {0};
    SCOPED(buf) forged = {0};
    SCOPED(buf) body = {0};
    object_view view;
    store(&o, &bytes);
    assert_ok(object_parse(buf_span(&bytes), &view));
    object_seal(&vault_key, view.head, span_text("something else"), &forged);
    assert_ok(object_parse(buf_span(&forged), &view));
    assert_status(object_unseal(&vault_key, &view, &body), ERR_DAMAGED);
    assert_message("does not match its id");
    assert_int_equal(body.n, 0);
}

TEST(an_object_keeps_to_its_limits) {
    SCOPED(object) o = sample_object(OBJECT_MAX_CONTENT);
    while (o.objects.n < OBJECT_MAX_REFERENCES)
        vec_push(&o.objects);
    assert_ok(store_and_load(&o));
    buf_u8(&o.content, 's');
    assert_status(store_and_load(&o), ERR_DAMAGED);
    assert_message("expands beyond the limit");
    rng_fill(&(rng){1}, o.content.p, --o.content.n);
    assert_ok(store_and_load(&o));
    o.content.n = 0;
    vec_push(&o.objects);
    assert_status(store_and_load(&o), ERR_DAMAGED);
    o.objects.n = 1;
    o.kind = OBJECT_RECIPE;
    assert_status(store_and_load(&o), ERR_DAMAGED);
    o.objects.n = 0;
    vec_push(&o.packages);
    assert_ok(store_and_load(&o));
    o.kind = OBJECT_DIRECTORY;
    assert_status(store_and_load(&o), ERR_DAMAGED);
}

TEST(a_small_frame_cannot_carry_a_bomb_behind_it) {
    SCOPED(codec) c = {0};
    SCOPED(buf) frames = {0};
    AUTO_FREE uint8_t *zeros = xcalloc(8, MIB);
    buf_add(&frames, payload_compress(&c, 1, (span){zeros, 100}).bytes);
    buf_add(&frames, payload_compress(&c, 1, (span){zeros, 8 * MIB}).bytes);
    SCOPED(buf) body = {0};
    SCOPED(object) o = {0};
    buf_value(&body, o.salt);
    payload_write((payload_content){buf_span(&frames), true}, true, &body);
    assert_status(object_decode(&(object_view){.kind = OBJECT_DIRECTORY}, buf_span(&body), &c, &o),
                  ERR_DAMAGED);
    assert_true(o.content.cap < KIB);
}

/* Alice's vault, which bob reads and nas writes to. */
static vault_epoch first_epoch(const team *t) {
    vault_epoch e;
    epoch_prepare(&e, t, NULL, "lab", ALICE, "bob");
    assert_ok(policy_parse("nas", t->roster, POLICY_WRITERS, &e.record.writers));
    epoch_issue(&e, t, NULL, ALICE);
    return e;
}

static snapshot snapshot_by(const team *t, const record *r, uint32_t signer, int64_t seconds) {
    snapshot s = {.repository = r->repository,
                  .vault = r->vault,
                  .record = r->hash,
                  .epoch = r->epoch,
                  .roster_number = t->roster->number,
                  .signer = signer,
                  .time = {seconds, 5}};
    snapshot_sign(&s, &t->ids[signer].sign);
    return s;
}

static STATUS receive(const team *t, const record *r, span bytes) {
    snapshot s;
    TRY(snapshot_decode(bytes, &s));
    return snapshot_verify(&s, r, t->roster);
}

static STATUS deliver(const team *t, const record *r, snapshot s) {
    SCOPED(buf) bytes = {0};
    snapshot_write(&s, &bytes);
    return receive(t, r, buf_span(&bytes));
}

TEST(a_snapshot_is_signed_whole_but_for_the_servers_word) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t);
    snapshot s = snapshot_by(&t, &e.record, NAS, -1000), again;
    s.received.seconds = 9;
    SCOPED(buf) bytes = {0};
    snapshot_write(&s, &bytes);
    assert_ok(snapshot_decode(buf_span(&bytes), &again));
    assert_true(digest_equal(&again.id, &s.id));
    assert_int_equal(snapshot_moment(&again).seconds, 9);
    again.by_reader = true;
    assert_int_equal(snapshot_moment(&again).seconds, -1000);
    for (size_t n = 0; n < bytes.n; n++)
        assert_status(receive(&t, &e.record, (span){bytes.p, n}), ERR_DAMAGED);
    for (size_t i = 0; i < bytes.n - 3; i++) {
        bytes.p[i] ^= 2;
        assert_status(receive(&t, &e.record, buf_span(&bytes)), i == 4 ? ERR_NEWER : ERR_DAMAGED);
        bytes.p[i] ^= 2;
    }
    s.received.seconds = INT64_MIN;
    assert_status(deliver(&t, &e.record, s), ERR_DAMAGED);
    assert_status(deliver(&t, &e.record, snapshot_by(&t, &e.record, NAS, INT64_MAX)), ERR_DAMAGED);
}

TEST(only_writers_sign_snapshots_and_only_endorsed_ones_outlast_them) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t);
    const record *r = &e.record;
    for (uint32_t slot = 0; slot < FIRST_ENROLLEE; slot++)
        assert_status(deliver(&t, r, snapshot_by(&t, r, slot, 1)),
                      slot == ALICE || slot == NAS ? OK : ERR_DAMAGED);
    snapshot endorsed = snapshot_by(&t, r, NAS, 1), backdated = snapshot_by(&t, r, NAS, 0);
    team_roster *draft = team_draft(&t);
    team_retire(draft, NAS);
    vec_add(&draft->endorsed, endorsed.id);
    team_publish(&t, draft);
    assert_ok(deliver(&t, r, endorsed));
    assert_status(deliver(&t, r, backdated), ERR_DAMAGED);
}

TEST(a_snapshot_belongs_to_one_living_record) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = first_epoch(&t);
    SCOPED(vault_epoch) other = first_epoch(&t);
    SCOPED(vault_epoch) last = {.record = {.name = "lab", .owner = ALICE, .deleted = true}};
    epoch_issue(&last, &t, &e, ALICE);
    assert_status(deliver(&t, &other.record, snapshot_by(&t, &e.record, ALICE, 1)), ERR_DAMAGED);
    assert_status(deliver(&t, &last.record, snapshot_by(&t, &last.record, ALICE, 1)), ERR_DAMAGED);
}

static snapshot stand_in_by(const team *t, const record *r, uint32_t signer, uint32_t first_signer) {
    snapshot s = snapshot_by(t, r, signer, 1);
    s.version = FORMAT_2;
    s.stands_in = true;
    s.original = (snapshot_arrival){.signer = first_signer, .received = {.seconds = 5}};
    snapshot_sign(&s, &t->ids[signer].sign);
    return s;
}

TEST(the_largest_snapshot_of_version_2_round_trips) {
    SCOPED(team) t = team_founded();
    const timestamp far = {.seconds = 1 - ((int64_t)1 << 40), .nanoseconds = 999999999};
    snapshot s = {.version = FORMAT_2,
                  .epoch = UINT32_MAX,
                  .roster_number = UINT32_MAX,
                  .signer = UINT32_MAX,
                  .time = far,
                  .zone = {true, -SNAPSHOT_MAX_UTC_OFFSET},
                  .incomplete = true,
                  .size_class = size_class_of(UINT64_MAX),
                  .has_job = true,
                  .job = {{9}},
                  .stands_in = true,
                  .original = {UINT32_MAX, far, true}};
    snapshot again;
    SCOPED(buf) bytes = {0};
    snapshot_sign(&s, &t.ids[ALICE].sign);
    snapshot_write(&s, &bytes);
    assert_ok(snapshot_decode(buf_span(&bytes), &again));
    assert_true(digest_equal(&again.id, &s.id) && again.incomplete && again.size_class == 64);
    assert_true(again.zone.is_known && again.zone.utc_offset == s.zone.utc_offset && again.has_job &&
                again.job.b[0] == 9);
    assert_true(again.stands_in && again.original.signer == UINT32_MAX && again.original.by_reader);

    s.zone.utc_offset--;
    snapshot_sign(&s, &t.ids[ALICE].sign);
    bytes.n = 0;
    snapshot_write(&s, &bytes);
    assert_status(snapshot_decode(buf_span(&bytes), &again), ERR_DAMAGED);
}

TEST(a_stand_in_has_the_first_arrival_but_none_after_its_own) {
    snapshot s = {.time = {1}, .received = {9}, .by_reader = true, .stands_in = true, .original = {NAS, {5}}};
    assert_int_equal(snapshot_first_arrival(&s).signer, NAS);
    assert_int_equal(snapshot_moment(&s).seconds, 5);
    s.original.received.seconds = 50;
    assert_int_equal(snapshot_moment(&s).seconds, 9);
    s.original.by_reader = true;
    assert_int_equal(snapshot_moment(&s).seconds, 1);
}

TEST(only_those_who_could_forget_the_original_sign_a_stand_in) {
    SCOPED(team) t = team_founded();
    SCOPED(vault_epoch) e = {0};
    epoch_prepare(&e, &t, NULL, "lab", ALICE, "bob");
    assert_ok(policy_parse("nas or bob or dave", t.roster, POLICY_WRITERS, &e.record.writers));
    epoch_issue(&e, &t, NULL, ALICE);
    const record *r = &e.record;
    snapshot by_admin = stand_in_by(&t, r, DAVE, NAS), by_host = stand_in_by(&t, r, NAS, NAS);
    assert_ok(deliver(&t, r, stand_in_by(&t, r, ALICE, NAS)));
    assert_ok(deliver(&t, r, by_admin));
    const snapshot forged[] = {by_host,
                               stand_in_by(&t, r, NAS, ALICE),
                               stand_in_by(&t, r, BOB, BOB),
                               stand_in_by(&t, r, BOB, NAS),
                               stand_in_by(&t, r, ALICE, DEPOT),
                               stand_in_by(&t, r, ALICE, TEAM_MAX)};
    for (size_t i = 0; i < COUNT(forged); i++)
        assert_status(deliver(&t, r, forged[i]), ERR_DAMAGED);

    team_roster *draft = team_draft(&t);
    team_retire(draft, DAVE);
    vec_add(&draft->endorsed, by_admin.id);
    vec_add(&draft->endorsed, by_host.id);
    vec_sort(&draft->endorsed, digest_compare);
    team_publish(&t, draft);
    assert_ok(deliver(&t, r, by_admin));
    assert_status(deliver(&t, r, by_host), ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(the_largest_snapshot_of_version_2_round_trips),
          cmocka_unit_test(a_stand_in_has_the_first_arrival_but_none_after_its_own),
          cmocka_unit_test(only_those_who_could_forget_the_original_sign_a_stand_in),
          cmocka_unit_test(a_container_round_trips_and_notices_any_damage_to_its_table),
          cmocka_unit_test(a_wrapped_container_names_its_packages_and_does_not_pass_for_a_shared_one),
          cmocka_unit_test(a_container_keeps_to_its_limits),
          cmocka_unit_test(the_salt_changes_the_id_and_a_rekey_does_not),
          cmocka_unit_test(an_object_opens_for_one_vault_and_one_epoch),
          cmocka_unit_test(every_truncation_and_every_changed_byte_of_an_object_is_refused),
          cmocka_unit_test(a_writer_cannot_put_another_body_under_an_id),
          cmocka_unit_test(an_object_keeps_to_its_limits),
          cmocka_unit_test(a_small_frame_cannot_carry_a_bomb_behind_it),
          cmocka_unit_test(a_snapshot_is_signed_whole_but_for_the_servers_word),
          cmocka_unit_test(only_writers_sign_snapshots_and_only_endorsed_ones_outlast_them),
          cmocka_unit_test(a_snapshot_belongs_to_one_living_record))
