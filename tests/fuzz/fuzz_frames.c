/* A run of frames into a real server and a real key manager, from the party that the first byte chooses.
 * Alice's vault holds one snapshot; bob reads it, and bob and the host nas write to it. */
#include "base/file.h"
#include "crypto/sha256.h"
#include "format/layout.h"
#include "fuzz/harness.h"
#include "keyd/keyd.h"
#include "net/frame.h"
#include "os/atomic_file.h"
#include "protocol/messages.h"
#include "support/requests.h"
#include "support/team.h"

#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

enum { KEYS = FIRST_ENROLLEE, STRANGER, PARTIES, MOST_FRAMES = 8 };
static const char secret[] = "a package that only the readers of the vault may get";

typedef struct {
    char *path;
    buf bytes;
} saved_file;

static team roster;
static vault_epoch lab;
static char *root, *repo_path, *state_path;
static VEC(saved_file) pristine;
static repository repo;
static server *storage;
static keyd *manager;
static buf summary_reply; /* what alice gets for the snapshot's tree */
static digest summary_id;

/* Nothing here outlives the process, and syncing would take most of the time. */
int fsync(int fd) {
    return fd < 0 ? -1 : 0;
}

int fdatasync(int fd) {
    return fsync(fd);
}

static int save_file(const char *path, const struct stat *about, int type, struct FTW *place) {
    (void)about, (void)place;
    if (type != FTW_F)
        return 0;
    saved_file *file = vec_push(&pristine);
    file->path = xstrdup(path);
    INSIST(file_read(path, 16 * MIB, &file->bytes));
    return 0;
}

static int delete_below(const char *path, const struct stat *about, int type, struct FTW *place) {
    (void)about, (void)type;
    return place->level ? remove(path) : 0;
}

static void open_services(void) {
    INSIST(repository_locate(repo_path, &repo));
    INSIST(repository_open(&repo));
    INSIST(server_open(&repo, &roster.authority.anchor, MIB, &storage));
    INSIST(keyd_open(&roster.ids[KEYS], state_path, (rate_limit){1e9, 4}, &manager));
}

static void close_services(void) {
    keyd_close(manager);
    server_close(storage);
    repository_free(&repo);
    repo = (repository){0};
}

static void delete_files(void) {
    EXPECT(nftw(root, delete_below, 16, FTW_DEPTH | FTW_PHYS) == 0);
}

/* So that an input does the same whatever came before it. */
static void start_afresh(void) {
    close_services();
    delete_files();
    vec_each (file, &pristine) {
        AUTO_FREE char *parent = path_parent(file->path);
        INSIST(make_directories(parent, 0700));
        INSIST(file_write(file->path, &(span){file->bytes.p, file->bytes.n}, 1, 0600, FILE_REPLACE));
    }
    open_services();
}

static void clean_up(void) {
    close_services();
    delete_files();
    rmdir(root);
}

static STATUS call(uint8_t party, const message *m, buf *reply) {
    caller from = {.key = roster.ids[party].sign.public};
    reply->n = 0;
    if (m->op < OP_OFFER_ROSTER)
        return server_handle(storage, &from, m, reply);
    return keyd_handle(manager, &from, m, reply);
}

/* The vault's id differs from run to run, so inputs have zeros in its place. */
static void add_frame(buf *input, opcode op, const buf *fields, span bulk) {
    frame_encode(&(frame){.type = (uint8_t)op, .fields = (uint32_t)fields->n, .bulk = (uint32_t)bulk.n},
                 buf_extend(input, FRAME_HEADER));
    buf_add(input, buf_span(fields));
    if (fields->n >= sizeof(digest) && memcmp(fields->p, &lab.record.vault, sizeof(digest)) == 0)
        memset(input->p + input->n - fields->n, 0, sizeof(digest));
    buf_add(input, bulk);
}

static void seed_frame(uint8_t party, opcode op, const buf *fields) {
    SCOPED(buf) input = {0};
    add_frame(&input, op, fields, (span){0});
    seed_with(party, buf_span(&input));
}

static void add_record(buf *fields, const vault_epoch *e) {
    buf_blob(fields, buf_span(&e->record.bytes));
    buf_blob(fields, buf_span(&e->state_blob));
    buf_u8(fields, true);
}

/* Three uploads and a commit. `tree` gets the ids of the recipe, the summary and the snapshot. */
static void add_backup(buf *input, uint8_t party, span package, digest tree[static 3]) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    digest id = sha256(package);
    fields_put_package(&fields, &lab.record, package, &id);
    add_frame(input, OP_PUT_PACKAGES, &fields, package);
    for (size_t i = 0; i < 2; i++) {
        id = forge_object(&bytes, i ? OBJECT_SNAPSHOT : OBJECT_RECIPE, &id, 1, party);
        tree[i] = id;
        fields_put_object(&fields, &lab.record, &id, buf_span(&bytes));
        add_frame(input, OP_PUT_OBJECTS, &fields, (span){0});
    }
    tree[2] = fields_commit(&fields, &lab.record, party, &roster.ids[party].sign, &id);
    add_frame(input, OP_COMMIT, &fields, (span){0});
}

static bool may_change_something(opcode op) {
    return op == OP_PUT_ROSTER || op == OP_PUT_KEYRINGS || op == OP_PUT_DERIVATION || op == OP_CREATE_VAULT ||
           op == OP_PUT_RECORD || op == OP_PUT_PACKAGES || op == OP_PUT_OBJECTS || op == OP_COMMIT ||
           op == OP_FORGET || (op >= OP_RESEAL && op <= OP_CHECK) || op == OP_REPORT_BAD ||
           (op >= OP_DELETE_VAULT && op <= OP_HOLD) || op == OP_CHECK_SAMPLE || op == OP_END_FALLBACKS ||
           op == OP_RETIRE_PACKAGES || op == OP_PUT_SUSPENSION || op == OP_PRUNE_TO_LIMIT ||
           op == OP_BEGIN_WRAPPING || op == OP_PUT_WRAPPED || op == OP_CONFIRM_WRAPPED ||
           op == OP_END_WRAPPING || op == OP_COMMIT_IN_PLACE || op == OP_PURGE || op == OP_OFFER_ROSTER;
}

static void check_outcome(uint8_t party, opcode op, status result, span reply) {
    EXPECT(result != ERR_FAILED && result != ERR_INTERRUPTED && reply.n <= MESSAGE_MAX);
    if (party >= DEPOT && op != OP_OFFER_ROSTER)
        EXPECT(result != OK);
    if (party == CAROL || party == NAS)
        EXPECT(!reply.n || !memmem(reply.p, reply.n, secret, sizeof secret));
    touch(reply);
}

/* A staged container has a random name, so a confirmation without fields stands for that of the last one. */
static void note_staged(span reply, buf *confirmation) {
    SCOPED(put_wrapped_reply) staged = {0};
    INSIST(put_wrapped_reply_decode(reply, &staged));
    confirm_wrapped_request request = {.vault = lab.record.vault,
                                       .count = 1,
                                       .containers = {{.name = staged.name, .size = staged.container.n}}};
    confirmation->n = 0;
    confirm_wrapped_request_encode(&request, confirmation);
}

/* A length that runs past the input is cut to it. Returns whether the repository may have changed. */
static bool play(uint8_t party, span frames) {
    SCOPED(buf) reply = {0};
    SCOPED(buf) confirmation = {0};
    reader in = reader_of(frames);
    bool changed = false;
    frame f;
    for (size_t n = 0; n < MOST_FRAMES && in.n >= FRAME_HEADER; n++) {
        if (frame_decode(rd_take(&in, FRAME_HEADER).p, &f) != OK)
            break;
        EXPECT((size_t)f.fields + f.bulk <= MESSAGE_MAX);
        span given = rd_take(&in, LESSER(f.fields, in.n));
        AUTO_FREE uint8_t *fields = memcpy(xcalloc(GREATER(given.n, 1), 1), given.p, given.n);
        if (given.n >= sizeof(digest) && digest_is_zero((const digest *)fields))
            memcpy(fields, &lab.record.vault, sizeof(digest));
        message m = {(opcode)f.type, {fields, given.n}, rd_take(&in, LESSER(f.bulk, in.n))};
        if (m.op == OP_CONFIRM_WRAPPED && m.fields.n == 0 && confirmation.n)
            m.fields = buf_span(&confirmation);
        status result = call(party, &m, &reply);
        if (m.op == OP_PUT_WRAPPED && result == OK)
            note_staged(buf_span(&reply), &confirmation);
        check_outcome(party, m.op, result, result == OK ? buf_span(&reply) : (span){0});
        bool refused = result == ERR_DENIED || result == ERR_NOT_FOUND || result == ERR_USAGE;
        if (may_change_something(m.op) && !refused)
            changed = true;
    }
    return changed;
}

static void read_summary(buf *reply) {
    SCOPED(buf) fields = {0};
    fields_get_object(&fields, &lab.record, &summary_id);
    INSIST(call(ALICE, &(message){OP_GET_OBJECTS, buf_span(&fields)}, reply));
}

static void seed_reads(const digest tree[static 3]) {
    SCOPED(buf) fields = {0};
    digest package = sha256(SPAN_OF(secret));
    for (opcode op = OP_GET_ROSTERS; op < STORAGE_OP_END; op++) {
        const record *const heads[] = {NULL, &lab.record};
        for (size_t i = 0; i < COUNT(heads); i++)
            for (size_t count = 0; count <= 2; count++) {
                fields_numbers(&fields, heads[i], (const uint64_t[]){1, 0}, count);
                seed_frame(op % 2 ? ADMIN : ALICE, op, &fields);
            }
    }
    fields_one_id(&fields, &lab.record, &package);
    seed_frame(BOB, OP_GET_PACKAGES, &fields);
    fields_get_object(&fields, &lab.record, &tree[1]);
    seed_frame(BOB, OP_GET_OBJECTS, &fields);
    fields_have(&fields, &lab.record, false, &package);
    seed_frame(NAS, OP_HAVE, &fields);
    seed_frame(BOB, OP_REPORT_BAD, &fields);
    FIELDS_NUMBERS(&fields, NULL, true, 1, 0, 1000000);
    seed_frame(ADMIN, OP_CHECK, &fields);
    SCOPED(oprf_query) q = {OPRF_RISTRETTO255, buf_span(&roster.roster->oprf_public), tree, 2};
    digest expected = sha256(q.public);
    INSIST(oprf_blind(&q));
    FIELDS_NUMBERS(&fields, NULL, roster.roster->number);
    buf_value(&fields, expected);
    buf_add(&fields, buf_span(&q.request));
    seed_frame(NAS, OP_GET_KEYS, &fields);
}

static void seed_rekey_and_prune(const digest tree[static 3]) {
    SCOPED(buf) input = {0};
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    SCOPED(vault_epoch) next;
    epoch_prepare(&next, &roster, &lab, "lab", ALICE, "carol");
    epoch_issue(&next, &roster, &lab, ALICE);
    fields_for_vault(&fields, &lab.record);
    add_record(&fields, &next);
    add_frame(&input, OP_PUT_RECORD, &fields, (span){0});
    FIELDS_NUMBERS(&fields, &lab.record, 2, 0);
    add_frame(&input, OP_OLD_OBJECTS, &fields, (span){0});
    forge_object(&bytes, OBJECT_SNAPSHOT, &tree[0], 2, ALICE);
    fields_reseal(&fields, &next.record, &tree[1], buf_span(&bytes));
    buf_value(&fields, tree[0]);
    buf_blob(&fields, (span){0});
    add_frame(&input, OP_RESEAL, &fields, (span){0});
    FIELDS_NUMBERS(&fields, &lab.record, 2);
    add_frame(&input, OP_RETIRE, &fields, (span){0});
    fields_one_id(&fields, &lab.record, &tree[2]);
    add_frame(&input, OP_FORGET, &fields, (span){0});
    FIELDS_NUMBERS(&fields, NULL, 0);
    add_frame(&input, OP_PRUNE, &fields, (span){0});
    seed_with(ALICE, buf_span(&input));
}

/* Alice holds her snapshot, lists it, and releases it. Then she deletes her vault, and undeletes both. */
static void seed_keeping(const digest *snapshot_id) {
    SCOPED(buf) input = {0};
    SCOPED(buf) fields = {0};
    const digest *id = &lab.record.vault;
    hold_request hold = {.vault = *id, .snapshots = {.at = snapshot_id, .n = 1}, .reason = span_text("why")};
    hold_request_encode(&hold, &fields);
    add_frame(&input, OP_HOLD, &fields, (span){0});
    fields.n = 0;
    list_kept_request_encode(&(list_kept_request){.vault = *id, .with_deleted = true}, &fields);
    add_frame(&input, OP_LIST_KEPT, &fields, (span){0});
    fields.n = 0;
    count_kept_request_encode(&(count_kept_request){.with_sizes = true}, &fields);
    add_frame(&input, OP_COUNT_KEPT, &fields, (span){0});
    fields.n = 0;
    hold_request_encode(&(hold_request){.vault = *id, .releases = true, .snapshots = hold.snapshots},
                        &fields);
    add_frame(&input, OP_HOLD, &fields, (span){0});
    fields.n = 0;
    delete_vault_request deletion = {.vault = *id,
                                     .signature = vault_deletion_sign(&roster.ids[ALICE].sign, id)};
    delete_vault_request_encode(&deletion, &fields);
    add_frame(&input, OP_DELETE_VAULT, &fields, (span){0});
    fields_for_vault(&fields, &lab.record);
    add_frame(&input, OP_UNDELETE_VAULT, &fields, (span){0});
    fields_one_id(&fields, &lab.record, snapshot_id);
    add_frame(&input, OP_UNDELETE, &fields, (span){0});
    seed_with(ALICE, buf_span(&input));
}

/* Alice puts another package in the place of her snapshot's, and prunes. */
static void seed_retirement(const digest tree[static 3]) {
    SCOPED(buf) input = {0};
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    span package = span_text("a substitute");
    const digest packages[] = {sha256(SPAN_OF(secret)), sha256(package)};
    fields_put_package(&fields, &lab.record, package, &packages[1]);
    add_frame(&input, OP_PUT_PACKAGES, &fields, package);
    digest id = forge_substitution(&bytes, &packages[0], &packages[1], lab.record.epoch);
    fields_put_object(&fields, &lab.record, &id, buf_span(&bytes));
    add_frame(&input, OP_PUT_OBJECTS, &fields, (span){0});
    retire_packages_request retire = {.vault = lab.record.vault,
                                      .snapshots = sha256(SPAN_OF(tree[2])),
                                      .substitutions = {.at = &id, .n = 1}};
    fields.n = 0;
    retire_packages_request_encode(&retire, &fields);
    add_frame(&input, OP_RETIRE_PACKAGES, &fields, (span){0});
    get_substitutions_request get = {.vault = lab.record.vault, .packages = {.at = packages, .n = 2}};
    fields.n = 0;
    get_substitutions_request_encode(&get, &fields);
    add_frame(&input, OP_GET_SUBSTITUTIONS, &fields, (span){0});
    FIELDS_NUMBERS(&fields, NULL, 0);
    add_frame(&input, OP_PRUNE, &fields, (span){0});
    FIELDS_NUMBERS(&fields, NULL, false, 1, 0, 1000000);
    add_frame(&input, OP_CHECK, &fields, (span){0});
    seed_with(ALICE, buf_span(&input));
    seed_with(BOB, buf_span(&input));
}

/* Alice wraps her snapshot's package, reads it, and prunes. */
static void seed_data_rekey(void) {
    SCOPED(buf) input = {0};
    SCOPED(buf) fields = {0};
    static const uint8_t masked[sizeof secret] = {1};
    span bulk = SPAN_OF(masked);
    digest id = sha256(SPAN_OF(secret));
    FIELDS_NUMBERS(&fields, &lab.record, 1);
    add_frame(&input, OP_BEGIN_WRAPPING, &fields, (span){0});
    fields.n = 0;
    list_unwrapped_request_encode(&(list_unwrapped_request){.vault = lab.record.vault}, &fields);
    add_frame(&input, OP_LIST_UNWRAPPED, &fields, (span){0});
    put_wrapped_request put = {
        .vault = lab.record.vault, .epoch = 1, .ids = {.at = &id, .n = 1}, .packages = {.at = &bulk, .n = 1}};
    fields.n = 0;
    put_wrapped_request_encode(&put, &fields);
    add_frame(&input, OP_PUT_WRAPPED, &fields, bulk);
    fields.n = 0;
    add_frame(&input, OP_CONFIRM_WRAPPED, &fields, (span){0});
    FIELDS_NUMBERS(&fields, &lab.record, 1, true);
    add_frame(&input, OP_END_WRAPPING, &fields, (span){0});
    fields_one_id(&fields, &lab.record, &id);
    add_frame(&input, OP_GET_PACKAGES, &fields, (span){0});
    for (uint64_t dry_run = 0; dry_run < 2; dry_run++) {
        FIELDS_NUMBERS(&fields, NULL, 0, dry_run, UNUSED_BYTES, 10);
        add_frame(&input, OP_PRUNE_TO_LIMIT, &fields, (span){0});
    }
    seed_with(ALICE, buf_span(&input));
    seed_with(BOB, buf_span(&input));
}

static void seed_changes(void) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) input = {0};
    SCOPED(vault_epoch) other;
    digest tree[3];
    add_backup(&input, NAS, span_text("the host's package"), tree);
    seed_with(NAS, buf_span(&input));
    epoch_prepare(&other, &roster, NULL, "other", CAROL, NULL);
    epoch_issue(&other, &roster, NULL, CAROL);
    add_record(&fields, &other);
    seed_frame(CAROL, OP_CREATE_VAULT, &fields);
    OWNED(team_roster) draft = team_draft(&roster);
    team_retire(draft, ALICE);
    INSIST(team_sign(&roster, draft));
    seed_frame(STRANGER, OP_OFFER_ROSTER, &draft->bytes);
    fields.n = 0;
    buf_blob(&fields, buf_span(&draft->bytes));
    seed_frame(ADMIN, OP_PUT_ROSTER, &fields);
}

static void create_repository(void) {
    SCOPED(repository) fresh = {0};
    INSIST(repository_prepare(repo_path, &(locations){0}, &fresh));
    OWNED(team_roster) first = roster_keep(roster.roster);
    team_roster *draft = team_draft(&roster);
    draft->version = FORMAT_2;
    team_enrol(&roster, draft, "keys", MEMBER_KEYD, "");
    INSIST(authority_store_secrets(&roster.authority, draft, &roster.secrets));
    team_publish(&roster, draft);
    /* The journal starts with the rosters that it finds. */
    INSIST(store_put_new(fresh.keys, layout_roster(2).s, buf_span(&roster.roster->bytes)));
    INSIST(repository_create(&fresh, first, span_text("a keyring")));
    INSIST(repository_write_config(&fresh));
    roster.ids[KEYS].anchor = anchor_at(roster.roster);
    identity_generate(&roster.ids[STRANGER]);
}

void fuzz_start(void) {
    const char *temporary = getenv("TMPDIR");
    root = xprintf("%s/reed-fuzz-XXXXXX", temporary ? temporary : "/tmp");
    EXPECT(mkdtemp(root));
    repo_path = xprintf("%s/repo", root);
    state_path = xprintf("%s/state", root);
    roster = team_founded();
    create_repository();
    open_services();
    EXPECT(atexit(clean_up) == 0);

    SCOPED(buf) request = {0};
    SCOPED(buf) reply = {0};
    INSIST(call(ADMIN, &(message){OP_OFFER_ROSTER, buf_span(&roster.roster->bytes)}, &reply));
    epoch_prepare(&lab, &roster, NULL, "lab", ALICE, "bob");
    INSIST(policy_parse("nas or bob", roster.roster, POLICY_WRITERS, &lab.record.writers));
    epoch_issue(&lab, &roster, NULL, ALICE);
    add_record(&request, &lab);
    INSIST(call(ALICE, &(message){OP_CREATE_VAULT, buf_span(&request)}, &reply));
    digest tree[3];
    request.n = 0;
    add_backup(&request, ALICE, SPAN_OF(secret), tree);
    play(ALICE, buf_span(&request));
    summary_id = tree[1];
    read_summary(&summary_reply);
    EXPECT(summary_reply.p[0] == 2);
    seed_reads(tree);
    seed_rekey_and_prune(tree);
    seed_retirement(tree);
    seed_keeping(&tree[2]);
    seed_data_rekey();
    seed_changes();

    close_services();
    EXPECT(nftw(root, save_file, 16, FTW_PHYS) == 0);
    open_services();
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint8_t party = rd_u8(&in) % PARTIES;
    if (!play(party, rd_take(&in, in.n)))
        return;
    if (party != ALICE && party != ADMIN && party != DAVE) {
        SCOPED(buf) reply = {0};
        read_summary(&reply);
        EXPECT(span_equal(buf_span(&reply), buf_span(&summary_reply)));
    }
    start_afresh();
}
