/* What a client makes of a service's answer. The first byte chooses the operation, and the second says how
 * many ids the request had. The rest is the reply's fields or, if the operation has the bit FRAMED, the
 * frames that carry them. */
#include "fuzz/harness.h"
#include "net/answer.h"
#include "protocol/messages.h"

enum { FRAMED = 0x80, SEED_IDS = 2 };

/* Every value has one encoding, so a reply that decodes must encode to the same bytes. */
#define EXPECT_ROUND_TRIP(type, reply, bytes)                                                                \
    do {                                                                                                     \
        SCOPED(buf) again = {0};                                                                             \
        type##_encode(reply, &again);                                                                        \
        EXPECT(span_equal(buf_span(&again), bytes));                                                         \
    } while (0)

/* Defines try_TYPE for a reply that needs no more than that. `declaration` is the type, or SCOPED(type). */
#define DEFINE_TRY(type, declaration)                                                                        \
    static bool try_##type(span bytes, size_t ids_sent) {                                                    \
        (void)ids_sent;                                                                                      \
        declaration reply = {0};                                                                             \
        if (!decoded(type##_decode(bytes, &reply)))                                                          \
            return false;                                                                                    \
        EXPECT_ROUND_TRIP(type, &reply, bytes);                                                              \
        return true;                                                                                         \
    }
DEFINE_TRY(list_vaults_reply, SCOPED(list_vaults_reply))
DEFINE_TRY(list_vault_page_reply, SCOPED(list_vault_page_reply))
DEFINE_TRY(expiry_reply, expiry_reply)
DEFINE_TRY(list_kept_reply, SCOPED(list_kept_reply))
DEFINE_TRY(count_kept_reply, SCOPED(count_kept_reply))
DEFINE_TRY(vault_info_reply, vault_info_reply)
DEFINE_TRY(prune_reply, prune_reply)
DEFINE_TRY(check_reply, SCOPED(check_reply))
DEFINE_TRY(fallback_summary, fallback_summary)
DEFINE_TRY(list_fallbacks_reply, SCOPED(list_fallbacks_reply))
DEFINE_TRY(stats_reply, SCOPED(stats_reply))
DEFINE_TRY(totals_reply, totals_reply)
DEFINE_TRY(purge_reply, purge_reply)
DEFINE_TRY(list_mirrors_reply, SCOPED(list_mirrors_reply))
DEFINE_TRY(list_suspects_reply, SCOPED(list_suspects_reply))
DEFINE_TRY(retire_packages_reply, retire_packages_reply)
DEFINE_TRY(prune_to_limit_reply, prune_to_limit_reply)
DEFINE_TRY(wrapping_plan, wrapping_plan)
DEFINE_TRY(list_unwrapped_reply, SCOPED(list_unwrapped_reply))
DEFINE_TRY(put_wrapped_reply, SCOPED(put_wrapped_reply))
DEFINE_TRY(confirm_wrapped_reply, confirm_wrapped_reply)
DEFINE_TRY(offer_roster_reply, offer_roster_reply)
DEFINE_TRY(newest_format_reply, newest_format_reply)
DEFINE_TRY(get_keys_reply, SCOPED(get_keys_reply))

static void walk_blobs(blob_list list) {
    span blob;
    while (blob_list_next(&list, &blob))
        touch(blob);
    EXPECT(list.encoded.n == 0);
}

/* The same for a reply that ends in the blob_list `member`. */
#define DEFINE_TRY_WITH_BLOBS(type, member)                                                                  \
    static bool try_##type(span bytes, size_t ids_sent) {                                                    \
        (void)ids_sent;                                                                                      \
        SCOPED(type) reply = {0};                                                                            \
        if (!decoded(type##_decode(bytes, &reply)))                                                          \
            return false;                                                                                    \
        EXPECT_ROUND_TRIP(type, &reply, bytes);                                                              \
        walk_blobs(reply.member);                                                                            \
        return true;                                                                                         \
    }
DEFINE_TRY_WITH_BLOBS(get_rosters_reply, rosters)
DEFINE_TRY_WITH_BLOBS(get_records_reply, records)
DEFINE_TRY_WITH_BLOBS(get_suspensions_reply, statements)
DEFINE_TRY_WITH_BLOBS(list_snapshots_reply, snapshots)
DEFINE_TRY_WITH_BLOBS(get_access_log_reply, tallies)

static bool try_put_packages_reply(span bytes, size_t ids_sent) {
    SCOPED(put_packages_reply) reply = {0};
    if (!decoded(put_packages_reply_decode(bytes, ids_sent, &reply)))
        return false;
    EXPECT(reply.ids.n == ids_sent);
    EXPECT_ROUND_TRIP(put_packages_reply, &reply, bytes);
    return true;
}

static bool try_check_sample_reply(span bytes, size_t ids_sent) {
    (void)ids_sent;
    SCOPED(check_reply) reply = {0};
    sample_extent drawn_from;
    if (!decoded(check_sample_reply_decode(bytes, &drawn_from, &reply)))
        return false;
    EXPECT(drawn_from.fewest_damaged <= drawn_from.bytes);
    return true;
}

static bool try_have_reply(span bytes, size_t ids_sent) {
    SCOPED(have_reply) reply = {0};
    if (!decoded(have_reply_decode(bytes, ids_sent, &reply)))
        return false;
    EXPECT(reply.states.n == ids_sent);
    vec_each (state, &reply.states)
        EXPECT(*state <= HAVE_RETIRED);
    return true;
}

/* Packages are opened in place, so no two pieces may overlap. */
static void check_pieces(const spans *pieces, size_t count, span reply) {
    EXPECT(pieces->n == count);
    const uint8_t *unused_from = reply.p;
    vec_each (piece, pieces) {
        if (piece->n == 0)
            continue;
        EXPECT(piece->p >= unused_from);
        unused_from = piece->p + piece->n;
        EXPECT(unused_from <= reply.p + reply.n);
    }
}

static void touch_ids(id_list ids) {
    touch((span){.p = (const uint8_t *)ids.at, .n = ids.n * sizeof(digest)});
}

static bool try_get_packages_reply(span bytes, size_t ids_sent) {
    SCOPED(get_packages_reply) reply = {0};
    if (!decoded(get_packages_reply_decode(bytes, ids_sent, &reply)))
        return false;
    check_pieces(&reply.pieces, ids_sent, bytes);
    EXPECT(reply.epochs.n == 0 || reply.epochs.n == ids_sent);
    return true;
}

static bool try_get_objects_reply(span bytes, size_t ids_sent) {
    (void)ids_sent;
    SCOPED(get_objects_reply) reply = {0};
    if (!decoded(get_objects_reply_decode(bytes, &reply)))
        return false;
    touch_ids(reply.ids);
    check_pieces(&reply.pieces, reply.ids.n, bytes);
    return true;
}

static bool try_old_objects_reply(span bytes, size_t ids_sent) {
    (void)ids_sent;
    SCOPED(old_objects_reply) reply = {0};
    if (!decoded(old_objects_reply_decode(bytes, &reply)))
        return false;
    touch_ids(reply.ids);
    check_pieces(&reply.pieces, reply.ids.n, bytes);
    return true;
}

static bool try_get_substitutions_reply(span bytes, size_t ids_sent) {
    SCOPED(get_substitutions_reply) reply = {0};
    if (!decoded(get_substitutions_reply_decode(bytes, ids_sent, &reply)))
        return false;
    EXPECT(reply.packages.states.n == ids_sent && reply.replaced.n == reply.objects.ids.n);
    touch_ids(reply.replaced);
    touch_ids(reply.objects.ids);
    check_pieces(&reply.objects.pieces, reply.objects.ids.n, bytes);
    return true;
}

/* Each returns whether the reply decoded. */
static bool (*const decoders[FRAMED])(span bytes, size_t ids_sent) = {
    [OP_GET_ROSTERS] = try_get_rosters_reply,
    [OP_LIST_VAULTS] = try_list_vaults_reply,
    [OP_GET_RECORDS] = try_get_records_reply,
    [OP_VAULT_INFO] = try_vault_info_reply,
    [OP_PUT_PACKAGES] = try_put_packages_reply,
    [OP_HAVE] = try_have_reply,
    [OP_GET_PACKAGES] = try_get_packages_reply,
    [OP_GET_OBJECTS] = try_get_objects_reply,
    [OP_LIST_SNAPSHOTS] = try_list_snapshots_reply,
    [OP_OLD_OBJECTS] = try_old_objects_reply,
    [OP_PRUNE] = try_prune_reply,
    [OP_CHECK] = try_check_reply,
    [OP_CHECK_SAMPLE] = try_check_sample_reply,
    [OP_GET_FALLBACKS] = try_fallback_summary,
    [OP_LIST_FALLBACKS] = try_list_fallbacks_reply,
    [OP_STATS] = try_stats_reply,
    [OP_TOTALS] = try_totals_reply,
    [OP_LIST_SUSPECTS] = try_list_suspects_reply,
    [OP_GET_SUBSTITUTIONS] = try_get_substitutions_reply,
    [OP_RETIRE_PACKAGES] = try_retire_packages_reply,
    [OP_GET_SUSPENSIONS] = try_get_suspensions_reply,
    [OP_LIST_VAULT_PAGE] = try_list_vault_page_reply,
    [OP_DELETE_VAULT] = try_expiry_reply,
    [OP_LIST_KEPT] = try_list_kept_reply,
    [OP_COUNT_KEPT] = try_count_kept_reply,
    [OP_GET_ACCESS_LOG] = try_get_access_log_reply,
    [OP_PRUNE_TO_LIMIT] = try_prune_to_limit_reply,
    [OP_PLAN_WRAPPING] = try_wrapping_plan,
    [OP_LIST_UNWRAPPED] = try_list_unwrapped_reply,
    [OP_PUT_WRAPPED] = try_put_wrapped_reply,
    [OP_CONFIRM_WRAPPED] = try_confirm_wrapped_reply,
    [OP_LIST_MIRRORS] = try_list_mirrors_reply,
    [OP_PURGE] = try_purge_reply,
    [OP_OFFER_ROSTER] = try_offer_roster_reply,
    [OP_GET_KEYS] = try_get_keys_reply,
    [OP_NEWEST_FORMAT] = try_newest_format_reply,
};

static status read_from_input(void *context, void *out, size_t size) {
    reader *in = context;
    span bytes = rd_take(in, size);
    if (in->bad)
        return failure(ERR_UNAVAILABLE, "the connection was closed");
    if (size)
        memcpy(out, bytes.p, size);
    return OK;
}

/* Whether the frames end in a reply with the status OK. */
static bool receive(reader *frames, buf *fields) {
    frame header;
    status result = answer_receive(read_from_input, frames, &header, fields);
    if (result != OK) {
        EXPECT(result == ERR_FAILED || result == ERR_NEWER || result == ERR_UNAVAILABLE);
        return false;
    }
    EXPECT(fields->n == header.fields && fields->n <= MESSAGE_MAX);
    result = answer_status(&header, buf_span(fields), "a service");
    EXPECT(result < STATUS_COUNT && result != ERR_INTERRUPTED && result != ERR_PASSPHRASE);
    return result == OK;
}

static bool try_input(span input) {
    reader in = reader_of(input);
    uint8_t choice = rd_u8(&in);
    size_t ids_sent = rd_u8(&in);
    uint8_t op = choice % FRAMED;
    if (!decoders[op])
        return false;
    if (!(choice & FRAMED))
        return decoders[op](rd_take(&in, in.n), ids_sent);
    SCOPED(buf) fields = {0};
    return receive(&in, &fields) && decoders[op](buf_span(&fields), ids_sent);
}

void fuzz_one(span input) {
    try_input(input);
}

static void add_frame(buf *input, uint8_t type, status result, span fields) {
    frame header = {.type = type, .result = result, .fields = (uint32_t)fields.n};
    frame_encode(&header, buf_extend(input, FRAME_HEADER));
    buf_add(input, fields);
}

static buf start_input(unsigned choice) {
    buf input = {0};
    buf_u8(&input, (uint8_t)choice);
    buf_u8(&input, SEED_IDS);
    return input;
}

/* Seeds the reply bare and framed, and empties it for the next. */
static void seed_reply(opcode op, buf *reply) {
    SCOPED(buf) bare = start_input(op);
    buf_add(&bare, buf_span(reply));
    EXPECT(try_input(buf_span(&bare)));
    seed(buf_span(&bare));

    SCOPED(buf) progress = {0};
    frame_progress_encode((frame_progress){.done = 1, .total = 2, .missed_store = span_text("a")}, &progress);
    SCOPED(buf) framed = start_input(op | FRAMED);
    add_frame(&framed, FRAME_PROGRESS, OK, buf_span(&progress));
    add_frame(&framed, FRAME_REPLY, OK, buf_span(reply));
    EXPECT(try_input(buf_span(&framed)));
    seed(buf_span(&framed));
    reply->n = 0;
}

static void seed_reply_with_blobs(opcode op, buf *reply) {
    blob_list_append(reply, span_text("one"));
    blob_list_append(reply, span_text("another"));
    seed_reply(op, reply);
}

enum { PIECE_BYTES = 5, ALL_PIECES_BYTES = SEED_IDS * PIECE_BYTES };

static void fill_pieces(piece_writer writer) {
    memset(writer.bytes, 'x', ALL_PIECES_BYTES);
    piece_writer_add(&writer, PIECE_BYTES, false);
    piece_writer_add(&writer, PIECE_BYTES, true);
}

static void seed_vaults_and_data(id_list ids) {
    SCOPED(buf) out = {0};
    get_rosters_reply_encode(&(get_rosters_reply){.newest = 2}, &out);
    seed_reply_with_blobs(OP_GET_ROSTERS, &out);
    get_records_reply_encode(&(get_records_reply){.newest = 2}, &out);
    seed_reply_with_blobs(OP_GET_RECORDS, &out);
    list_snapshots_reply_encode(&(list_snapshots_reply){.cursor = 300}, &out);
    seed_reply_with_blobs(OP_LIST_SNAPSHOTS, &out);

    listed_vault listed = {.id = ids.at[0], .name = "lab"};
    list_vaults_reply_encode(&(list_vaults_reply){.vaults = {.at = &listed, .n = 1}}, &out);
    seed_reply(OP_LIST_VAULTS, &out);
    list_vault_page_reply_encode(
        &(list_vault_page_reply){.has_more = true, .page = {.vaults = {.at = &listed, .n = 1}}}, &out);
    seed_reply(OP_LIST_VAULT_PAGE, &out);
    listed_mirror mirror = {.address = (char[]){"/mnt/mirror"}, .time = 1800000000, .is_complete = true};
    list_mirrors_reply_encode(&(list_mirrors_reply){.mirrors = {.at = &mirror, .n = 1}}, &out);
    seed_reply(OP_LIST_MIRRORS, &out);
    get_suspensions_reply_encode(&(get_suspensions_reply){.next = 2}, &out);
    seed_reply_with_blobs(OP_GET_SUSPENSIONS, &out);
    vault_info_reply_encode(&(vault_info_reply){.damage = 1, .oldest_epoch = 1}, &out);
    seed_reply(OP_VAULT_INFO, &out);
    put_packages_reply_encode(&(put_packages_reply){.ids = ids}, &out);
    seed_reply(OP_PUT_PACKAGES, &out);
    have_state states[SEED_IDS] = {HAVE_YES, HAVE_LOST};
    have_reply_encode(&(have_reply){.states = {.at = states, .n = SEED_IDS}}, &out);
    seed_reply(OP_HAVE, &out);

    fill_pieces(get_packages_reply_encode(SEED_IDS, ALL_PIECES_BYTES, &out));
    seed_reply(OP_GET_PACKAGES, &out);
    fill_pieces(get_objects_reply_encode(&(get_objects_reply){.ids = ids}, ALL_PIECES_BYTES, &out));
    seed_reply(OP_GET_OBJECTS, &out);
    fill_pieces(old_objects_reply_encode(&(old_objects_reply){.ids = ids}, ALL_PIECES_BYTES, &out));
    seed_reply(OP_OLD_OBJECTS, &out);
    get_substitutions_reply page = {
        .packages = {.states = {.at = states, .n = SEED_IDS}}, .replaced = ids, .objects = {.ids = ids}};
    fill_pieces(get_substitutions_reply_encode(&page, ALL_PIECES_BYTES, &out));
    seed_reply(OP_GET_SUBSTITUTIONS, &out);
}

static void seed_upkeep_and_keys(id_list ids) {
    SCOPED(buf) out = {0};
    prune_reply_encode(&(prune_reply){.objects = 1000, .is_staff = true}, &out);
    seed_reply(OP_PRUNE, &out);
    SCOPED(check_reply) checked = {.problem_count = 1, .bad_pieces = ids, .damaged_snapshots = ids};
    strings_add(&checked.problems, "a problem");
    check_reply_encode(&checked, &out);
    seed_reply(OP_CHECK, &out);
    checked.dispersal.need = checked.dispersal.fewest_shares = 1;
    vec_add(&checked.dispersal.sites, ((checked_site){.url = "/a", .is_in_use = true, .bad = 2}));
    check_sample_reply_encode(&(sample_extent){.bytes = 1000, .fewest_damaged = 2}, &checked, &out);
    seed_reply(OP_CHECK_SAMPLE, &out);
    snapshot_growth added = {.snapshot = ids.at[0], .data_bytes = 1000};
    stats_reply_encode(&(stats_reply){.snapshots = {.at = &added, .n = 1}}, &out);
    seed_reply(OP_STATS, &out);
    totals_reply_encode(&(totals_reply){.containers = 1}, &out);
    seed_reply(OP_TOTALS, &out);
    list_suspects_reply_encode(&(list_suspects_reply){.packages = ids}, &out);
    seed_reply(OP_LIST_SUSPECTS, &out);
    retire_packages_reply_encode(&(retire_packages_reply){.damage = 1, .released_bytes = 1000}, &out);
    seed_reply(OP_RETIRE_PACKAGES, &out);
    get_access_log_reply_encode(
        &(get_access_log_reply){.cursor = span_text("next"), .problems = checked.problems}, &out);
    blob_list_append(&out, span_text("a tally"));
    seed_reply(OP_GET_ACCESS_LOG, &out);

    offer_roster_reply_encode(&(offer_roster_reply){.wanted = 3}, &out);
    seed_reply(OP_OFFER_ROSTER, &out);
    get_keys_reply_encode(&(get_keys_reply){.max_batch = 4, .answer = span_text("an answer")}, &out);
    seed_reply(OP_GET_KEYS, &out);
    newest_format_reply_encode(&(newest_format_reply){.format = 2}, &out);
    seed_reply(OP_NEWEST_FORMAT, &out);
}

static void seed_data_rekey(id_list ids) {
    SCOPED(buf) out = {0};
    prune_to_limit_reply_encode(&(prune_to_limit_reply){.unused_bytes = 300, .pruned.packages = 2}, &out);
    seed_reply(OP_PRUNE_TO_LIMIT, &out);
    wrapping_plan_encode(&(wrapping_plan){.packages = 2, .bytes = 300, .is_exact = true}, &out);
    seed_reply(OP_PLAN_WRAPPING, &out);
    listed_package listed = {.id = ids.at[0], .size = 300};
    list_unwrapped_reply_encode(&(list_unwrapped_reply){.packages = {.at = &listed, .n = 1}}, &out);
    seed_reply(OP_LIST_UNWRAPPED, &out);
    put_wrapped_reply_encode(&(put_wrapped_reply){.name = {"a name"}, .container = span_text("bytes")}, &out);
    seed_reply(OP_PUT_WRAPPED, &out);
    confirm_wrapped_reply_encode(&(confirm_wrapped_reply){.gone = 1}, &out);
    seed_reply(OP_CONFIRM_WRAPPED, &out);
    fallback_summary_encode(&(fallback_summary){.oldest_epoch = 1, .state_count = 2, .states = {1, 2}}, &out);
    seed_reply(OP_GET_FALLBACKS, &out);
    list_fallbacks_reply_encode(&(list_fallbacks_reply){.cursor = 7, .ids = ids}, &out);
    seed_reply(OP_LIST_FALLBACKS, &out);
    purge_reply_encode(&(purge_reply){.is_complete = true}, &out);
    seed_reply(OP_PURGE, &out);

    vault_info_reply_encode(&(vault_info_reply){.wrap_epoch = 2, .wrapping = true}, &out);
    seed_reply(OP_VAULT_INFO, &out);
    fill_pieces(get_packages_reply_encode(SEED_IDS, ALL_PIECES_BYTES, &out));
    get_packages_reply_add_epochs(&(wrap_epochs){.at = (uint32_t[SEED_IDS]){2}, .n = SEED_IDS}, &out);
    seed_reply(OP_GET_PACKAGES, &out);
}

static void seed_keeping(id_list ids) {
    SCOPED(buf) out = {0};
    expiry_reply_encode(&(expiry_reply){.until = 300}, &out);
    seed_reply(OP_DELETE_VAULT, &out);
    const deletion_mark mark = {.is_deleted = true, .time = 100, .until = 300, .signature = {{1}}};
    snapshot_hold hold = {.time = 200, .reason = "a reason"};
    kept_snapshot kept = {
        .id = ids.at[0], .deletion = mark, .root = span_text("a root"), .holds = {.at = &hold, .n = 1}};
    list_kept_reply_encode(&(list_kept_reply){.snapshots = {.at = &kept, .n = 1}}, &out);
    seed_reply(OP_LIST_KEPT, &out);
    kept_totals totals = {.vault = ids.at[0], .name = "lab", .deletion = mark, .deleted = 2};
    count_kept_reply_encode(&(count_kept_reply){.vaults = {.at = &totals, .n = 1}}, &out);
    seed_reply(OP_COUNT_KEPT, &out);
}

void fuzz_start(void) {
    const digest ids[SEED_IDS] = {{{1}}, {{2}}};
    id_list list = {.at = ids, .n = SEED_IDS};
    seed_vaults_and_data(list);
    seed_upkeep_and_keys(list);
    seed_data_rekey(list);
    seed_keeping(list);

    SCOPED(buf) refusal = start_input(OP_STATS | FRAMED);
    add_frame(&refusal, FRAME_REPLY, ERR_DENIED, span_text("access denied"));
    seed(buf_span(&refusal));
}
