/* The access log below the command line: what it counts, who may read it, and what a full store, a crash or a
 * forger does to it. The servers run in this process, so that each test chooses when they save and enter. */
#include "base/clock.h"
#include "client/admin/access_log.h"
#include "client/identity_file.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "journal/turn.h"
#include "server/access_log/counter.h"
#include "server/access_log/log.h"
#include "server/trash.h"
#include "store/wrapper.h"
#include "support/check.h"
#include "support/second_reader.h"
#include "support/world.h"

#include <stdio.h>

enum { DAY = 24 * 3600, KEEP = 10 * DAY };

static world *w;
static digest first_id, second_id; /* the snapshots of lab */

/* A key store that refuses some writes. */
typedef struct {
    store_wrapper wrapper;
    const char *refused;          /* the puts of names that contain this; NULL for none */
    _Atomic size_t writes;        /* puts and removals so far */
    _Atomic size_t fails_from_on; /* the write from which all fail, as in a crash; 0 for none */
} failing_store;

static STATUS count_write(failing_store *s) {
    size_t number = ++s->writes;
    return s->fails_from_on && number >= s->fails_from_on ? failure(ERR_FAILED, "the store is down") : OK;
}

static status failing_put(store *base, const store_upload *upload) {
    failing_store *s = (failing_store *)base;
    TRY(count_write(s));
    if (s->refused && strstr(upload->name, s->refused))
        return failure(ERR_FULL, "no space left");
    return s->wrapper.inner->methods->put(s->wrapper.inner, upload);
}

static status failing_remove(store *base, const char *name) {
    TRY(count_write((failing_store *)base));
    return wrapper_remove(base, name);
}

static const store_methods failing_methods = {.put = failing_put,
                                              .get = wrapper_get,
                                              .read = wrapper_read,
                                              .list_page = wrapper_list_page,
                                              .remove = failing_remove,
                                              .space = wrapper_space,
                                              .close = wrapper_close};

typedef struct {
    identity me;
    repository repo;
    failing_store keys;
    server *server;
    access_log *log;
    uint32_t slot;
} depot;

/* It stores nothing, as if the server were killed. */
static void depot_kill(depot *d) {
    server_close(d->server);
    repository_close_catalog(&d->repo);
    d->repo.keys = d->keys.wrapper.inner;
    free(d->keys.wrapper.base.url);
    repository_free(&d->repo);
    identity_free(&d->me);
    free(d);
}
DEFINE_OWNED(depot, depot_kill)

static depot *depot_start(const char *name) {
    depot *d = xcalloc(1, sizeof *d);
    AUTO_FREE char *file = xprintf("%s.id", name);
    OWNED(team_roster) roster = NULL;
    INSIST(identity_load(file, &d->me));
    INSIST(repository_locate(w->repo, &d->repo));
    wrapper_init(&d->keys.wrapper, &failing_methods, d->repo.keys);
    d->repo.keys = &d->keys.wrapper.base;
    INSIST(repository_open(&d->repo));
    INSIST(server_open(&d->repo, &d->me.anchor, 0, &d->server));
    INSIST(server_roster(d->server, &roster));
    d->slot = roster_find(roster, name)->slot;
    d->log = server_keep_access_log(d->server, &d->me.sign, d->slot, KEEP);
    return d;
}

/* A member whose requests go to such a server, from an address of the test's choice. */
typedef struct {
    service base;
    depot *to;
    char address[PEER_ADDRESS_SIZE];
    session s;
    service *direct;
    vault lab;
} visitor;

static status visitor_call(service *base, const message *request, buf *reply) {
    visitor *v = (visitor *)base;
    caller from = {.key = v->s.me.sign.public, .address = v->address};
    return server_handle(v->to->server, &from, request, reply);
}

static void visitor_leave(visitor *v) {
    vault_free(&v->lab);
    v->s.storage = v->direct;
    session_free(&v->s);
    free(v);
}
DEFINE_OWNED(visitor, visitor_leave)

static visitor *visit(depot *d, const char *name) {
    visitor *v = xcalloc(1, sizeof *v);
    *v = (visitor){.base = {.call = visitor_call}, .to = d, .address = "192.0.2.7:50000"};
    INSIST(world_login(w, name, NULL, &v->s));
    INSIST(vault_open(&w->admin, "lab", &v->lab));
    v->direct = v->s.storage;
    v->s.storage = &v->base;
    return v;
}

static digest back_up(session *s, const char *vault_name, uint64_t seed) {
    backup_report report = {0};
    write_random_file("data/file", seed, 200 * KIB);
    INSIST(backup_path(s, vault_name, "data", &report));
    return report.snapshot;
}

/* Vault lab is ann's, and cy reads it. bo has a vault of his own. */
static int set_up(void **state) {
    (void)state;
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "bo", "");
    world_add_user(w, "cy", "");
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(w, "op", OPERATOR_ATTRIBUTE);
    free(world_add_service(w, "one", MEMBER_SERVER));
    free(world_add_service(w, "two", MEMBER_SERVER));
    if (shell("reed -q -i ann.id vault create lab --policy cy && reed -q -i bo.id vault create bo") != 0)
        return -1;
    SCOPED(session) ann = {0};
    INSIST(world_login(w, "ann", NULL, &ann));
    first_id = back_up(&ann, "lab", 1);
    second_id = back_up(&ann, "lab", 2);
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    world_free(w);
    release_scratch();
    return 0;
}

static const access_filter everything = {.before = INT64_MAX};

/* Without a server. */
static access_history stored_log(void) {
    access_history logged = {0};
    assert_ok(access_history_load(&w->admin, &everything, &logged));
    return logged;
}

static uint64_t total_of(const access_history *logged, served_kind kind) {
    uint64_t total = 0;
    vec_each (access, &logged->accesses)
        total += access->record.bytes[kind];
    return total;
}

static uint64_t fetch_key_state(visitor *v) {
    SCOPED(buf) state = {0};
    get_state_request request = {.vault = v->lab.id, .epoch = vault_head(&v->lab)->epoch};
    assert_ok(ask_get_state(&v->base, &request, &state));
    return state.n;
}

static void enter_batches(depot *d, size_t count) {
    OWNED(visitor) cy = visit(d, "cy");
    for (size_t i = 0; i < count; i++) {
        fetch_key_state(cy);
        assert_ok(access_log_enter(d->log));
    }
}

static void assert_one_problem(const char *part) {
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.problems.n, 1);
    if (!strstr(logged.problems.at[0], part))
        fail_msg("the problem is: %s", logged.problems.at[0]);
}

static void assert_sound(void) {
    SCOPED(access_history) logged = stored_log();
    if (logged.problems.n)
        fail_msg("%s", logged.problems.at[0]);
}

static void assert_only_snapshot(const access_record *stored, const digest *id) {
    assert_int_equal(stored->snapshots.n, 1);
    assert_memory_equal(stored->snapshots.at, id, sizeof *id);
}

/* The top of the snapshot's tree, found without a server. */
static digest top_of(const digest *id) {
    SCOPED(history) saved = {0};
    history_item *item;
    assert_ok(history_load(&w->admin, "lab", may_read, &saved));
    assert_ok(history_find(&saved, hex_id(id).s, &item));
    assert_ok(history_open(item));
    return item->summary.root.object;
}

TEST(a_client_that_skips_the_summary_shows_up_by_its_snapshot_and_its_bytes) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    digest top = top_of(&first_id);
    SCOPED(get_objects_reply) objects = {0};
    get_objects_request request = {
        .vault = cy->lab.id, .prefetch = PREFETCH_ALL, .budget = MIB, .ids = {.at = &top, .n = 1}};
    assert_ok(ask_get_objects(&cy->base, &request, &objects));
    object_view leaf;
    assert_ok(object_parse(objects.pieces.at[objects.pieces.n - 1], &leaf));

    snprintf(cy->address, sizeof cy->address, "[2001:db8::1]:50001");
    SCOPED(get_packages_reply) packages = {0};
    id_list ids = {.at = leaf.packages, .n = leaf.package_count};
    assert_ok(
        ask_get_packages(&cy->base, &(get_packages_request){.vault = cy->lab.id, .ids = ids}, &packages));
    assert_true(packages.storage.n > 100 * KIB);
    assert_ok(access_log_enter(d->log));

    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 2);
    const access_record *tree = &logged.accesses.at[0].record, *data = &logged.accesses.at[1].record;
    assert_string_equal(tree->address, "192.0.2.7");
    assert_int_equal(tree->bytes[SERVED_METADATA], objects.storage.n);
    assert_only_snapshot(tree, &first_id);
    assert_string_equal(data->address, "2001:db8::1");
    assert_int_equal(data->bytes[SERVED_DATA], packages.storage.n);
    assert_int_equal(data->member, cy->s.self->slot);
}

TEST(an_owner_who_reads_through_the_operations_of_a_rekey_is_counted) {
    assert_int_equal(shell("reed -q -i ann.id rekey lab --lazy"), 0);
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    SCOPED(old_objects_reply) old = {0};
    assert_ok(ask_old_objects(&ann->base, &(old_objects_request){.vault = ann->lab.id, .epoch = 2}, &old));
    assert_true(old.ids.n > 0);
    assert_ok(access_log_save(d->log));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(total_of(&logged, SERVED_FOR_REKEY), old.storage.n);
}

static STATUS count_shown(depot *d, const char *name, const char *vault_name, size_t *count) {
    OWNED(visitor) v = visit(d, name);
    SCOPED(get_access_log_reply) reply = {0};
    get_access_log_request request = {.before = INT64_MAX};
    snprintf(request.vault, sizeof request.vault, "%s", vault_name);
    TRY(ask_get_access_log(&v->base, &request, &reply));
    *count = 0;
    for (span bytes; blob_list_next(&reply.tallies, &bytes);) {
        SCOPED(access_tally) tally = {0};
        assert_ok(access_tally_decode(bytes, &tally));
        *count += tally.records.n;
    }
    return OK;
}

TEST(only_admins_and_the_owner_get_a_vault_s_records) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 1);
    OWNED(visitor) cy = visit(d, "cy");
    fetch_key_state(cy);
    size_t count = 0;
    assert_ok(count_shown(d, "boss", "", &count));
    assert_int_equal(count, 2);
    assert_ok(count_shown(d, "ann", "lab", &count));
    assert_int_equal(count, 2);
    assert_ok(count_shown(d, "bo", "", &count));
    assert_int_equal(count, 0);
    assert_status(count_shown(d, "bo", "lab", &count), ERR_DENIED);
    assert_status(count_shown(d, "cy", "lab", &count), ERR_DENIED);
    assert_status(count_shown(d, "cy", "", &count), ERR_DENIED);
    assert_status(count_shown(d, "op", "", &count), ERR_DENIED);

    assert_int_equal(shell("reed -q -i ann.id rekey lab --owner bo"), 0);
    assert_status(count_shown(d, "ann", "lab", &count), ERR_DENIED);
    assert_ok(count_shown(d, "bo", "lab", &count));
    assert_int_equal(count, 2);
}

TEST(a_member_with_many_addresses_loses_detail_but_no_byte) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    OWNED(visitor) ann = visit(d, "ann");
    uint64_t total = 0;
    for (unsigned i = 0; i < 4 * RECORDS_PER_MEMBER; i++) {
        snprintf(cy->address, sizeof cy->address, "[2001:db8::%x]:1", i);
        total += fetch_key_state(cy);
    }
    total += fetch_key_state(ann);
    assert_int_equal(d->keys.writes, 0);
    assert_ok(access_log_enter(d->log));

    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, RECORDS_PER_MEMBER + 2);
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), total);
    assert_string_equal(logged.accesses.at[RECORDS_PER_MEMBER + 1].record.address, "192.0.2.7");
}

TEST(a_tally_that_cannot_be_closed_stays_within_the_size_of_a_batch) {
    SCOPED(access_counter) counter = {0};
    digest snapshot_id = {0};
    access_record event = {.first = 1000, .bytes = {1}, .snapshots = {.at = &snapshot_id, .n = 1}};
    memset(event.vault_name, 'v', NAME_SIZE - 1);
    const uint32_t requests = 3 * MAX_MEMBERS;
    for (uint32_t i = 0; i < requests; i++) {
        event.member = i % MAX_MEMBERS;
        store_u32(event.vault.b, i + 1);
        access_counter_add(&counter, &event, 0);
    }
    SCOPED(buf) encoded = {0};
    access_tally_encode(&counter.tally, &encoded);
    assert_in_range(encoded.n, 1, LESSER(counter.bytes, ACCESS_BATCH_MAX_BYTES - KIB));
    uint64_t total = 0;
    vec_each (stored, &counter.tally.records)
        total += stored->bytes[SERVED_DATA];
    assert_int_equal(total, requests);
}

static STATUS forget(visitor *v, const digest *id) {
    return ask_forget(&v->base, &(forget_request){.vault = v->lab.id, .snapshots = {.at = id, .n = 1}});
}

TEST(a_forget_is_in_the_log_once_it_has_happened) {
    depot *d = depot_start("one");
    visitor *ann = visit(d, "ann");
    assert_ok(forget(ann, &first_id));
    assert_ok(forget(ann, &first_id));
    visitor_leave(ann);
    depot_kill(d);
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 1);
    assert_int_equal(logged.accesses.at[0].record.kind, ACCESS_FORGET);
    assert_only_snapshot(&logged.accesses.at[0].record, &first_id);
    assert_int_equal(shell("[ $(find repo/keys/access -type f | wc -l) = 1 ]"), 0);
}

TEST(a_full_store_stops_neither_reads_nor_forgets) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    d->keys.refused = "access/";
    assert_ok(restore_path(&ann->s, "lab", &first_id, "data", "out"));
    assert_ok(forget(ann, &first_id));
    assert_status(access_log_save(d->log), ERR_FULL);
    assert_status(access_log_enter(d->log), ERR_FULL);
    SCOPED(access_history) meanwhile = {0};
    assert_ok(access_history_load(&ann->s, &everything, &meanwhile));
    assert_int_equal(meanwhile.accesses.n, 2);
    assert_int_not_equal(meanwhile.unsaved_since, 0);

    d->keys.refused = NULL;
    assert_ok(access_log_enter(d->log));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 2);
    assert_true(total_of(&logged, SERVED_DATA) > 200 * KIB);
    assert_only_snapshot(&logged.accesses.at[1].record, &first_id);
}

TEST(the_draft_of_a_silent_server_is_entered_with_a_gap_and_counted_once) {
    OWNED(depot) silent = depot_start("one");
    OWNED(depot) other = depot_start("two");
    OWNED(visitor) cy = visit(silent, "cy");
    uint64_t bytes = fetch_key_state(cy);
    assert_ok(access_log_save(silent->log));
    assert_ok(access_log_tidy(other->log, clock_unix()));
    assert_int_equal(shell("[ ! -e repo/keys/access ]"), 0);

    assert_ok(access_log_tidy(other->log, clock_unix() + ABANDONED_SECONDS));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), bytes);
    assert_int_equal(logged.gaps.n, 1);
    assert_string_equal(roster_name(w->admin.roster, logged.gaps.at[0].server), "one");

    bytes += fetch_key_state(cy);
    assert_ok(access_log_enter(silent->log));
    SCOPED(access_history) after_waking = stored_log();
    assert_int_equal(total_of(&after_waking, SERVED_KEY_STATE), bytes);
    assert_int_equal(after_waking.gaps.n, 0);
}

/* Each round fails one write later, until a round gets through. */
TEST(a_crash_at_any_write_loses_no_saved_read_and_counts_none_twice) {
    uint64_t bytes = 0;
    bool has_crashed = true;
    for (size_t crash_at = 1; has_crashed; crash_at++) {
        depot *d = depot_start("one");
        visitor *cy = visit(d, "cy");
        bytes += fetch_key_state(cy);
        assert_ok(access_log_save(d->log));
        d->keys.fails_from_on = d->keys.writes + crash_at;
        BEST_EFFORT(access_log_enter(d->log));
        has_crashed = d->keys.writes >= d->keys.fails_from_on;
        visitor_leave(cy);
        depot_kill(d);

        OWNED(depot) next = depot_start("one");
        assert_ok(access_log_tidy(next->log, clock_unix() + ABANDONED_SECONDS));
        SCOPED(access_history) logged = stored_log();
        assert_int_equal(logged.problems.n, 0);
        assert_int_equal(total_of(&logged, SERVED_KEY_STATE), bytes);
    }
    assert_int_equal(shell("reed -q check"), 0);
}

typedef struct {
    uint32_t number;
    span bytes; /* empty to discard it */
} forged_change;

static status add_forged_change(journal_turn *turn, void *context) {
    const forged_change *forged = context;
    blob_name name = layout_access_batch(forged->number);
    return forged->bytes.n ? turn_put_file(turn, name.s, forged->bytes) : turn_discard_file(turn, name.s);
}

/* Entries are not signed, so anyone who can write to the key store can do this. */
static void forge_entry(depot *d, uint32_t number, span bytes) {
    assert_ok(journal_transact(d->repo.journal, TURN_ENTER, add_forged_change,
                               &(forged_change){.number = number, .bytes = bytes}));
    assert_ok(empty_trash_of(&d->repo, NULL));
}

static buf sign_expiry(const char *name, uint32_t number, uint32_t signer) {
    SCOPED(identity) me = {0};
    AUTO_FREE char *file = xprintf("%s.id", name);
    assert_ok(identity_load(file, &me));
    SCOPED(buf) tally = {0};
    access_tally_encode(&(access_tally){.tag = 1, .is_closed = true}, &tally);
    access_batch batch = {.repository = w->stores.id,
                          .number = number,
                          .signer = signer,
                          .expired = number - 1,
                          .tally = buf_span(&tally)};
    buf bytes = {0};
    access_batch_sign(&batch, &me.sign, &bytes);
    return bytes;
}

TEST(forged_entries_do_not_pass_a_removal_off_as_an_expiry) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 4);
    assert_sound();
    forge_entry(d, 1, (span){0});
    assert_one_problem("batch 1 of the access log was removed");
    forge_entry(d, 2, (span){0});
    assert_one_problem("batches 1 to 2 of the access log were removed");
    enter_batches(d, 1);
    assert_one_problem("batches 1 to 2 of the access log were removed");

    const team_roster *roster = w->admin.roster;
    const uint32_t claimed_slots[] = {roster_find(roster, "boss")->slot, roster_find(roster, "one")->slot};
    for (size_t i = 0; i < COUNT(claimed_slots); i++) {
        SCOPED(buf) by_admin = sign_expiry("boss", 6, claimed_slots[i]);
        forge_entry(d, 6, buf_span(&by_admin));
        SCOPED(access_history) logged = stored_log();
        assert_int_equal(logged.problems.n, 2);
        assert_non_null(strstr(logged.problems.at[0], "batch 6 of the access log is forged"));
    }
    assert_int_equal(shell("reed -q check >/dev/null 2>&1"), 5);

    SCOPED(buf) by_server = sign_expiry("one", 6, roster_find(roster, "one")->slot);
    forge_entry(d, 6, buf_span(&by_server));
    assert_sound();
}

TEST(a_running_server_keeps_the_gap_that_a_forged_entry_made_at_the_end) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 2);
    forge_entry(d, 2, (span){0});
    enter_batches(d, 1);
    assert_one_problem("batch 2 of the access log was removed");
}

TEST(a_batch_that_a_server_signed_for_another_chain_is_noticed) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 2);
    SCOPED(buf) rival = sign_expiry("two", 1, roster_find(w->admin.roster, "two")->slot);
    forge_entry(d, 1, buf_span(&rival));
    assert_one_problem("batch 1 of the access log was replaced");
}

/* It takes no entry of the journal, and leaves the chain whole. */
static void plant_later_revision(depot *thief, access_tally *tally) {
    tally->revision++;
    SCOPED(buf) encoded = {0};
    access_tally_encode(tally, &encoded);
    access_batch draft = {
        .repository = w->stores.id, .signer = thief->slot, .time = clock_unix(), .tally = buf_span(&encoded)};
    SCOPED(buf) bytes = {0};
    access_batch_sign(&draft, &thief->me.sign, &bytes);
    span whole = buf_span(&bytes);
    assert_ok(store_put(thief->repo.keys, layout_access_draft(tally->tag).s, &whole, 1));
}

static void assert_read_is_still_shown(uint32_t slot, uint64_t data_bytes) {
    assert_one_problem("takes back");
    SCOPED(access_history) logged = stored_log();
    bool is_shown = false;
    vec_each (access, &logged.accesses)
        is_shown |= access->record.member == slot && access->record.bytes[SERVED_DATA] >= data_bytes &&
                    access->record.snapshots.n == 1;
    assert_true(is_shown);
}

TEST(a_removed_server_s_later_revision_takes_no_read_back) {
    OWNED(depot) d = depot_start("one");
    OWNED(depot) thief = depot_start("two");
    assert_int_equal(shell("reed -q service remove two"), 0);
    OWNED(visitor) cy = visit(d, "cy");
    assert_ok(restore_path(&cy->s, "lab", &first_id, "data", "out"));
    assert_ok(access_log_enter(d->log));

    SCOPED(buf) stored = {0};
    access_batch batch;
    SCOPED(access_tally) tally = {0};
    assert_ok(store_get(d->repo.keys, layout_access_batch(1).s, ACCESS_BATCH_MAX_BYTES, &stored));
    assert_ok(access_batch_verify(buf_span(&stored), 1, w->admin.roster, &batch));
    assert_ok(access_tally_decode(batch.tally, &tally));
    access_record *read = &tally.records.at[0];
    const access_record real = *read;
    plant_later_revision(thief, &tally);
    assert_sound();

    read->bytes[SERVED_DATA] = 0;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
    *read = real;
    read->snapshots.n = 0;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
    *read = real;
    read->member = roster_find(w->admin.roster, "bo")->slot;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);

    assert_ok(access_log_tidy(d->log, clock_unix() + ABANDONED_SECONDS));
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
}

TEST(old_batches_expire_and_an_idle_server_then_adds_no_more) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 3);
    assert_ok(access_log_tidy(d->log, clock_unix() + KEEP - DAY));
    SCOPED(access_history) kept = stored_log();
    assert_true(kept.accesses.n == 1 && kept.kept_since == 0);

    for (size_t round = 0; round < 2; round++)
        assert_ok(access_log_tidy(d->log, clock_unix() + KEEP + DAY));
    SCOPED(access_history) logged = stored_log();
    assert_true(logged.accesses.n == 0 && logged.problems.n == 0 && logged.kept_since > 0);
    assert_int_equal(shell("[ $(find repo/keys/access -type f) = repo/keys/access/0000000/0000000004 ]"), 0);
    assert_int_equal(shell("[ $(find repo/spare/keys/access -type f | wc -l) = 1 ] && reed -q check"), 0);
}

TEST(a_long_log_comes_in_pages) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    enum { BATCHES = 410 };
    enter_batches(d, BATCHES);
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.problems.n, 0);
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), BATCHES * fetch_key_state(cy));
}

TEST(the_second_reader_finds_what_the_format_page_says) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    enter_batches(d, 1);
    assert_ok(access_log_tidy(d->log, clock_unix() + KEEP + DAY));
    assert_ok(restore_path(&ann->s, "lab", &second_id, "data", "out"));
    assert_ok(access_log_save(d->log));
    assert_ok(forget(ann, &first_id));

    page_login me = page_login_with_passphrase(WORLD_PASSPHRASE);
    assert_string_equal(page_read_access_log(&me),
                        spell("0 ann lab 192.0.2.7 data %s\n1 ann lab 192.0.2.7 nothing %s\n",
                              hex_id(&second_id).s, hex_id(&first_id).s));
    assert_ok(journal_flush(d->repo.journal));
    page_compare_with_stores(page_read_journal());
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
RUN_TESTS(CASE(a_client_that_skips_the_summary_shows_up_by_its_snapshot_and_its_bytes),
          CASE(an_owner_who_reads_through_the_operations_of_a_rekey_is_counted),
          CASE(only_admins_and_the_owner_get_a_vault_s_records),
          CASE(a_member_with_many_addresses_loses_detail_but_no_byte),
          cmocka_unit_test(a_tally_that_cannot_be_closed_stays_within_the_size_of_a_batch),
          CASE(a_forget_is_in_the_log_once_it_has_happened),
          CASE(a_full_store_stops_neither_reads_nor_forgets),
          CASE(the_draft_of_a_silent_server_is_entered_with_a_gap_and_counted_once),
          CASE(a_crash_at_any_write_loses_no_saved_read_and_counts_none_twice),
          CASE(forged_entries_do_not_pass_a_removal_off_as_an_expiry),
          CASE(a_running_server_keeps_the_gap_that_a_forged_entry_made_at_the_end),
          CASE(a_batch_that_a_server_signed_for_another_chain_is_noticed),
          CASE(a_removed_server_s_later_revision_takes_no_read_back),
          CASE(old_batches_expire_and_an_idle_server_then_adds_no_more), CASE(a_long_log_comes_in_pages),
          CASE(the_second_reader_finds_what_the_format_page_says))
