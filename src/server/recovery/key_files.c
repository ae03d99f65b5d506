#include "server/recovery/key_files.h"

#include "access/authority.h"
#include "access/roster_chain.h"
#include "access/roster_stack.h"
#include "base/file.h"
#include "base/idmap.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/fallbacks.h"
#include "catalog/meta.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/access_batch.h"
#include "journal/files.h"
#include "protocol/rosters.h"
#include "store/dispersal/dispersal.h"

enum { FILES_PER_PAGE = 4096 };
/* A number that would mean more lost links than these is that of a stray file. */
enum { MAX_LOST_LINKS = 1024 };

void key_survey_free(key_survey *survey) {
    team_roster_release(&survey->roster);
    free(survey->vaults.at);
    free(survey->files.at);
    strings_free(&survey->junk);
    strings_free(&survey->revived);
}

typedef struct {
    known_state *known;
    key_survey *out;
    strings names;       /* of the key files that the store lists or a row names, sorted */
    roster_walk rosters; /* at the last one that has verified */
} surveying;

static void surveying_free(surveying *s) {
    strings_free(&s->names);
    roster_walk_free(&s->rosters);
}

static STATUS gather_names(surveying *s) {
    OWNED(db) conn = NULL;
    AUTO_FREE small_files page = {0};
    blob_name after = {0};
    TRY(store_names(s->known->repo->keys, layout_key_files().s, &s->names));
    TRY(catalog_read(s->known->catalog, &conn));
    do {
        TRY(small_files_list(conn, layout_key_files().s, after.s, FILES_PER_PAGE, &page));
        vec_each (file, &page) {
            strings_add(&s->names, file->name.s);
            after = file->name;
        }
    } while (page.n);
    strings_sort_unique(&s->names);
    return OK;
}

static bool is_plausible(const surveying *s, uint32_t number) {
    return number <= s->names.n + MAX_LOST_LINKS;
}

/* One key file, as far as it can be read. */
typedef struct {
    small_file file; /* with a tag if it is known */
    buf bytes;
    status outcome;
} key_file;

static void key_file_free(key_file *f) {
    buf_free(&f->bytes);
}

static STATUS read_key_file(const surveying *s, const char *name, size_t max, key_file *out) {
    TRY(check_cancelled());
    TRY(known_find_file(s->known, name, &out->file));
    /* Without a journal, a row was never entered and its spare may never have been put. */
    if (!s->known->has_journal)
        out->file.tag = 0;
    if (out->file.tag) {
        out->outcome = journal_read_copies(s->known->journal, &out->file, &out->bytes);
    } else {
        out->outcome = store_get_agreed(s->known->repo->keys, name, max, &out->bytes);
        if (out->outcome == ERR_DAMAGED && failed_in_medium())
            status_save(&s->out->passing_failure, out->outcome);
        out->file = (small_file){.name = layout_copy(name), .hash = sha256(buf_span(&out->bytes))};
    }
    return is_missing_or_damaged(out->outcome) ? OK : out->outcome;
}

static void keep(const surveying *s, const key_file *f, bool verifies) {
    if (f->file.tag || verifies)
        vec_add(&s->out->files, f->file);
}

static status read_base(void *context, uint32_t number, buf *out) {
    SCOPED(key_file) f = {0};
    TRY(read_key_file(context, layout_roster(number).s, ROSTER_MAX_BYTES, &f));
    buf_add(out, buf_span(&f.bytes));
    return f.outcome;
}

/* For the first roster, and for one that comes after a lost one. */
static STATUS restart_walk(surveying *s, span bytes, uint32_t number) {
    SCOPED(buf) stack = {0};
    OWNED(team_roster) found = NULL;
    TRY(roster_gather_stack(bytes, read_base, s, &stack));
    TRY(roster_decode(buf_span(&stack), &found));
    if (found->number != number || !digest_equal(&found->repository, &s->known->repo->id))
        return failure(ERR_DAMAGED, "roster %u is forged, or belongs to another repository", number);
    roster_walk_free(&s->rosters);
    s->rosters.roster = TAKE(found);
    return OK;
}

static STATUS verify_roster(surveying *s, const key_file *f, uint32_t number) {
    const team_roster *before = s->rosters.roster;
    if (f->outcome == ERR_NOT_FOUND)
        return failure(ERR_DAMAGED, "roster %u is missing, with every copy", number);
    TRY(f->outcome);
    if (before && before->number + 1 == number)
        return roster_walk_step(&s->rosters, buf_span(&f->bytes));
    return restart_walk(s, buf_span(&f->bytes), number);
}

/* The journal's number is exact. Release 1.0's may be one ahead of its newest roster. */
static STATUS find_newest_roster(const surveying *s, uint32_t *newest, uint32_t *known) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(s->known->catalog, &conn));
    TRY(meta_read_roster_hint(conn, known));
    *newest = s->known->has_journal || *known == 0 ? *known : *known - 1;
    vec_each (name, &s->names) {
        parsed_name parsed = layout_parse(*name);
        if (parsed.kind == BLOB_ROSTER && is_plausible(s, parsed.number))
            *newest = GREATER(*newest, parsed.number);
        /* A keyring is issued for the next roster, and so shows that the one before it was published. */
        if (parsed.kind == BLOB_KEYRING && parsed.number && is_plausible(s, parsed.number))
            *newest = GREATER(*newest, parsed.number - 1);
    }
    *newest = GREATER(*newest, 1);
    return OK;
}

static STATUS survey_rosters(surveying *s, bool needs_all) {
    uint32_t newest = 0, known = 0;
    TRY(find_newest_roster(s, &newest, &known));
    for (uint32_t number = 1; number <= newest; number++) {
        SCOPED(key_file) f = {0};
        TRY(read_key_file(s, layout_roster(number).s, ROSTER_MAX_BYTES, &f));
        status result = verify_roster(s, &f, number);
        /* A whole journal says where the chain ends, so a file after that must prove itself. */
        if (result == ERR_DAMAGED && s->known->is_whole && number > known)
            break;
        s->out->has_news |= number > known;
        if (result == ERR_DAMAGED && (needs_all || number == newest))
            return failure(result,
                           "%s. Without it, members who were revoked could come back. Put %s back from a "
                           "copy of the key store",
                           status_message(), f.file.name.s);
        if (result != ERR_DAMAGED)
            TRY(result);
        keep(s, &f, result == OK);
    }
    s->out->roster = TAKE(s->rosters.roster);
    return OK;
}

/* For a file whose name has its hash. */
static STATUS survey_hashed_file(const surveying *s, const char *name, size_t max, bool *is_good) {
    SCOPED(key_file) f = {0};
    digest expected = layout_parse(name).hash;
    TRY(read_key_file(s, name, max, &f));
    *is_good = f.outcome == OK && digest_equal(&f.file.hash, &expected);
    keep(s, &f, *is_good);
    return OK;
}

/* Those for a later roster may belong to a change that is under way. */
static STATUS survey_keyrings(const surveying *s) {
    SCOPED(idmap) in_use = {0};
    vec_each (m, &s->out->roster->members)
        if (!m->removed)
            idmap_put(&in_use, &m->keys_hash, m);
    vec_each (name, &s->names) {
        parsed_name parsed = layout_parse(*name);
        bool is_good;
        if (parsed.kind == BLOB_KEYRING &&
            (parsed.number > s->out->roster->number || idmap_get(&in_use, &parsed.hash)))
            TRY(survey_hashed_file(s, *name, KEYRING_MAX_BYTES, &is_good));
    }
    return OK;
}

/* The highest number counts, unless the journal has discarded it. */
static STATUS survey_authority(const surveying *s) {
    bool has_current = false;
    for (size_t i = s->names.n; i > 0; i--) {
        const char *name = s->names.at[i - 1];
        if (layout_parse(name).kind != BLOB_AUTHORITY)
            continue;
        SCOPED(key_file) f = {0};
        bool is_dead;
        TRY(known_is_dead(s->known, name, &is_dead));
        TRY(read_key_file(s, name, AUTHORITY_MAX_BYTES, &f));
        if (is_dead && !f.file.tag)
            strings_add(&s->out->revived, name);
        if (has_current || f.outcome != OK || (is_dead && !f.file.tag))
            continue;
        s->out->has_news |= !f.file.tag;
        keep(s, &f, true);
        has_current = true;
    }
    return OK;
}

static STATUS survey_derivation_keys(const surveying *s) {
    vec_each (name, &s->names) {
        SCOPED(key_file) f = {0};
        if (layout_parse(*name).kind != BLOB_DERIVATION)
            continue;
        TRY(read_key_file(s, *name, DERIVATION_MAX_BYTES, &f));
        if (f.outcome == OK)
            keep(s, &f, true);
    }
    return OK;
}

/* A batch that has a row keeps it unread, so that its loss still shows in the new line. */
static STATUS survey_access_batch(const surveying *s, const char *name) {
    SCOPED(key_file) f = {0};
    bool is_dead;
    TRY(known_find_file(s->known, name, &f.file));
    if (f.file.tag && s->known->has_journal) {
        keep(s, &f, true);
        return OK;
    }
    TRY(known_is_dead(s->known, name, &is_dead));
    if (is_dead) {
        strings_add(&s->out->revived, name);
        return OK;
    }
    TRY(read_key_file(s, name, ACCESS_BATCH_MAX_BYTES, &f));
    access_batch batch;
    status result = f.outcome;
    if (result == OK)
        result = access_batch_verify(buf_span(&f.bytes), layout_parse(name).number, s->out->roster, &batch);
    if (f.outcome == OK && result == ERR_DAMAGED) {
        warning("%s is left out: %s", name, status_message());
        strings_add(&s->out->junk, name);
    }
    s->out->has_news |= result == OK;
    keep(s, &f, result == OK);
    return is_missing_or_damaged(result) ? OK : result;
}

static STATUS survey_access_log(const surveying *s) {
    vec_each (name, &s->names)
        if (layout_parse(*name).kind == BLOB_ACCESS_BATCH)
            TRY(survey_access_batch(s, *name));
    return OK;
}

static bool record_follows(const surveying *s, const surveyed_vault *vault, const record *r,
                           const record *previous) {
    bool has_previous = previous->epoch + 1 == r->epoch;
    return has_previous && digest_equal(&r->vault, &vault->hash) &&
           record_verify(r, previous->epoch ? previous : NULL, s->out->roster) == OK;
}

/* Reads the vault's records up to `newest_epoch`. `head` gets the last one, if that can be decoded. */
static STATUS survey_records(const surveying *s, surveyed_vault *vault, uint32_t known_epoch, record *head) {
    for (uint32_t epoch = 1; epoch <= vault->newest_epoch; epoch++) {
        SCOPED(key_file) f = {0};
        SCOPED(record) next = {0};
        TRY(read_key_file(s, layout_record(&vault->hash, epoch).s, RECORD_MAX_BYTES, &f));
        status result = f.outcome == OK ? record_decode(buf_span(&f.bytes), &next) : f.outcome;
        if (!is_missing_or_damaged(result))
            TRY(result);
        bool verifies = result == OK && next.epoch == epoch && record_follows(s, vault, &next, head);
        if (!verifies && s->known->is_whole && epoch > known_epoch) {
            vault->newest_epoch = epoch - 1;
            break;
        }
        s->out->has_news |= epoch > known_epoch;
        keep(s, &f, verifies);
        record_free(head);
        *head = (record){0};
        if (result != OK) {
            warning("key record %u of vault %s is %s, with every copy: %s", epoch, vault->name,
                    result == ERR_NOT_FOUND ? "missing" : "damaged", f.file.name.s);
            s->out->lost_records++;
            continue;
        }
        memcpy(vault->name, next.name, sizeof vault->name);
        *head = next;
        next = (record){0};
    }
    return OK;
}

/* `vault->newest_epoch` comes as the highest that is listed. Release 1.0's hint may be one above it, because
 * a rekey or the vault's creation was cut short. A pack under that epoch shows that it was not. */
static STATUS choose_newest_epoch(const surveying *s, surveyed_vault *vault, uint32_t *known_epoch) {
    OWNED(db) conn = NULL;
    vault_row row;
    uint32_t newest_pack;
    TRY(catalog_read(s->known->catalog, &conn));
    TRY(vaults_find(conn, &vault->hash, &row));
    TRY(blobs_read_newest_epoch(conn, row.id, &newest_pack));
    *known_epoch = row.epoch_hint;
    uint32_t certain = s->known->has_journal || row.epoch_hint == 0 ? row.epoch_hint : row.epoch_hint - 1;
    vault->newest_epoch = GREATER(vault->newest_epoch, GREATER(certain, newest_pack));
    if (row.id)
        memcpy(vault->name, row.name, sizeof vault->name);
    return OK;
}

/* They keep their rows unread, so that a loss still shows in the new line. */
static STATUS survey_fallback_states(const surveying *s, const surveyed_vault *vault) {
    OWNED(db) conn = NULL;
    vault_row row;
    AUTO_FREE small_files states = {0};
    AUTO_FREE fallbacks found = {0};
    TRY(catalog_read(s->known->catalog, &conn));
    TRY(vaults_find(conn, &vault->hash, &row));
    TRY(small_files_list(conn, layout_prefix(BLOB_STATE, &vault->hash).s, "", FILES_PER_PAGE, &states));
    vec_each (file, &states) {
        TRY(fallbacks_find(conn, row.id, FALLBACK_STATE, layout_parse(file->name.s).number, &found));
        if (found.n)
            vec_add(&s->out->files, *file);
    }
    return OK;
}

static STATUS survey_vault(const surveying *s, surveyed_vault *vault) {
    SCOPED(record) head = {0};
    memcpy(vault->name, short_id(&vault->hash).s, sizeof vault->name);
    uint32_t known_epoch = 0;
    TRY(choose_newest_epoch(s, vault, &known_epoch));
    TRY(survey_records(s, vault, known_epoch, &head));
    vault->is_deleted = head.deleted;
    TRY(survey_fallback_states(s, vault));
    bool has_state;
    if (head.epoch && !head.deleted)
        TRY(survey_hashed_file(s, layout_state(&vault->hash, head.epoch, &head.state_hash).s, STATE_MAX_BYTES,
                               &has_state));
    return OK;
}

static void add_vault(key_survey *out, const digest *hash, uint32_t epoch) {
    *vec_push(&out->vaults) = (surveyed_vault){.hash = *hash, .newest_epoch = epoch};
}

/* A vault that has snapshots has had a record. It is entered even if all of those are lost, so that its data
 * stays. */
static status add_vault_of_root(void *context, const store_item *item) {
    key_survey *out = context;
    parsed_name name = layout_parse(item->name);
    bool is_repeat = out->vaults.n && digest_equal(&out->vaults.at[out->vaults.n - 1].hash, &name.vault) &&
                     out->vaults.at[out->vaults.n - 1].newest_epoch;
    if (name.kind == BLOB_SNAPSHOT && !is_repeat)
        add_vault(out, &name.vault, 1);
    return OK;
}

static STATUS add_known_vaults(const surveying *s) {
    OWNED(db) conn = NULL;
    AUTO_FREE vault_rows rows = {0};
    TRY(catalog_read(s->known->catalog, &conn));
    TRY(vaults_list(conn, span_text(""), &rows));
    vec_each (row, &rows)
        add_vault(s->out, &row->hash, 0);
    return OK;
}

static int compare_vaults(const void *a, const void *b) {
    const surveyed_vault *x = a, *y = b;
    int order = digest_compare(&x->hash, &y->hash);
    return order ? order : ORDER(y->newest_epoch, x->newest_epoch);
}

static STATUS survey_vaults(const surveying *s) {
    key_survey *out = s->out;
    vec_each (name, &s->names) {
        parsed_name parsed = layout_parse(*name);
        if (parsed.kind == BLOB_RECORD)
            add_vault(out, &parsed.vault, is_plausible(s, parsed.number) ? parsed.number : 0);
    }
    TRY(add_known_vaults(s));
    TRY(store_list(s->known->repo->data, layout_prefix(BLOB_SNAPSHOT, NULL).s, add_vault_of_root, out));

    /* Each vault's highest epoch comes first, and is the one that stays. */
    vec_sort(&out->vaults, compare_vaults);
    size_t kept = 0;
    vec_each (vault, &out->vaults)
        if (kept == 0 || !digest_equal(&out->vaults.at[kept - 1].hash, &vault->hash))
            out->vaults.at[kept++] = *vault;
    out->vaults.n = kept;
    vec_each (vault, &out->vaults)
        TRY(survey_vault(s, vault));
    return OK;
}

static int compare_hash_with_vault(const void *hash, const void *vault) {
    return digest_compare(hash, &((const surveyed_vault *)vault)->hash);
}

static bool is_beyond_its_chain(const key_survey *survey, parsed_name name) {
    if (name.kind != BLOB_RECORD)
        return name.kind == BLOB_ROSTER && name.number > survey->roster->number;
    const surveyed_vault *vault =
        bsearch(&name.vault, survey->vaults.at, survey->vaults.n, sizeof *vault, compare_hash_with_vault);
    return vault && name.number > vault->newest_epoch;
}

static void find_junk(const surveying *s) {
    vec_each (name, &s->names) {
        if (is_beyond_its_chain(s->out, layout_parse(*name))) {
            warning("%s is left out: it does not continue its chain", *name);
            strings_add(&s->out->junk, *name);
        }
    }
}

status survey_keys(known_state *known, bool needs_all_rosters, key_survey *out) {
    SCOPED(surveying) s = {.known = known, .out = out};
    TRY(gather_names(&s));
    TRY(survey_rosters(&s, needs_all_rosters));
    TRY(survey_keyrings(&s));
    TRY(survey_authority(&s));
    TRY(survey_derivation_keys(&s));
    TRY(survey_access_log(&s));
    TRY(survey_vaults(&s));
    find_junk(&s);
    return OK;
}
