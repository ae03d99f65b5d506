/* The fields and the effect of each kind of change. */
#include "support/second_state.h"

enum { SUSPECT = -1, RETIRED = -2, NO_MEMBER = -1 };

typedef struct {
    int64_t serial, vault, summary, package, blob, old_blob, offset, size, old_size, epoch, number, signer;
    int64_t member, checksum, time, amount, tag, flag, copy, entry;
    octets hash, name, token, items;
} page_change;

static void get_field(octets *in, const char *field, page_change *c) {
    const struct {
        const char *name;
        int64_t *value;
        bool is_signed;
    } numbers[] = {{"serial", &c->serial},       {"vault", &c->vault},
                   {"summary", &c->summary},     {"package", &c->package},
                   {"blob", &c->blob},           {"old_blob", &c->old_blob},
                   {"offset", &c->offset},       {"size", &c->size},
                   {"old_size", &c->old_size},   {"epoch", &c->epoch},
                   {"number", &c->number},       {"signer", &c->signer},
                   {"copy", &c->copy},           {"entry", &c->entry},
                   {"member", &c->member, true}, {"checksum", &c->checksum, true},
                   {"time", &c->time, true},     {"amount", &c->amount, true}};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        if (strcmp(field, numbers[i].name) == 0) {
            *numbers[i].value = numbers[i].is_signed ? get_svar(in) : (int64_t)get_var(in);
            return;
        }
    }
    if (strcmp(field, "tag") == 0)
        c->tag = (int64_t)get_fixed(in, 8);
    else if (strcmp(field, "flag") == 0)
        c->flag = get_bool(in);
    else if (strcmp(field, "hash") == 0)
        c->hash = get_bytes(in, 32);
    else if (strcmp(field, "name") == 0)
        c->name = get_blob(in);
    else if (strcmp(field, "token") == 0)
        c->token = get_blob(in);
    else
        c->items = get_bytes(in, in->n);
}

static octets var_of(uint64_t value) {
    uint8_t *bytes = scratch(10);
    size_t n = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[n++] = (uint8_t)(value | 0x80);
    bytes[n++] = (uint8_t)value;
    return (octets){bytes, n};
}

static octets svar_of(int64_t value) {
    return var_of((uint64_t)(value < 0 ? -2 * value - 1 : 2 * value));
}

static int64_t run_of(const page_change *c) {
    octets token = joined(var_of(c->token.n), c->token);
    uint64_t hash = (uint64_t)short_hash(joined(token, joined(svar_of(c->vault), svar_of(c->member))));
    return (int64_t)(hash >> 1 | 1);
}

/* The row's integers. */
static int64_t *numbered(page_state *s, size_t table, int64_t serial) {
    return row_of(&s->tables[table], BY_NUMBER(serial))->n;
}

static page_row *with_id(page_state *s, size_t table, octets id) {
    page_row *found = NULL;
    each_row (row, &s->tables[table])
        if (same(row->b[table == VAULTS ? VAULT_ID : SNAPSHOT_ID], id))
            found = row;
    assert_non_null(found);
    return found;
}

static void remove_any(page_table *t, page_row key) {
    if (find_row(t, key))
        remove_row(t, key);
}

static void put_row(page_table *t, page_row row) {
    remove_any(t, row);
    add_row(t, row);
}

static void leave_old_blob(page_state *s, const page_change *c) {
    if (!c->old_blob)
        return;
    int64_t *blob = numbered(s, BLOBS, c->old_blob);
    blob[BLOB_LIVE] -= c->old_size + (int64_t)table_row_bytes(blob[BLOB_VAULT]);
}

static void add_blob_of_vault(page_state *s, const page_change *c, int64_t vault) {
    add_row(&s->tables[BLOBS], (page_row){.n = {c->blob, [BLOB_VAULT] = vault, c->epoch, c->size, c->amount},
                                          .b[BLOB_NAME] = c->name});
}

static void add_blob(page_state *s, const page_change *c) {
    add_blob_of_vault(s, c, c->flag ? -c->vault : c->vault);
}

/* `piece` has its serial, blob and size, and its offset is the end of the one before. */
static void add_new_item(page_state *s, const page_change *c, octets *in, page_row *piece) {
    int64_t serial = piece->n[KEY];
    piece->n[PIECE_OFFSET] += (int64_t)get_var(in);
    piece->b[PIECE_ID] = get_bytes(in, 32);
    if (c->flag) {
        piece->n[PIECE_VAULT] = c->vault;
        piece->n[PIECE_CHECKSUM] = (int64_t)get_fixed(in, 8);
        page_row object = BY_NUMBER(serial, c->vault, (int64_t)get_fixed(in, 1), c->member, run_of(c));
        object.b[OBJECT_REFERENCES] = get_blob(in);
        add_row(&s->tables[OBJECTS], object);
    } else {
        add_row(&s->tables[CLAIMS], BY_NUMBER(serial, c->vault, c->member, run_of(c)));
    }
    add_row(&s->tables[PIECES], *piece);
}

static void upload(page_state *s, const page_change *c) {
    enum { NEW, STORED_ALREADY, CLAIMED_ALREADY };
    int64_t run = run_of(c), last_new = c->blob, last_claimed = 0, end = 0;
    put_row(&s->tables[RUNS],
            (page_row){.n = {run, [RUN_VAULT] = c->vault, c->member, c->time}, .b[RUN_TOKEN] = c->token});
    if (c->blob)
        add_blob_of_vault(s, c, c->flag ? c->vault : 0);
    for (octets in = c->items; in.n;) {
        uint64_t kind = get_fixed(&in, 1);
        int64_t size = (int64_t)get_var(&in);
        assert_in_range(kind, NEW, c->flag ? NEW : CLAIMED_ALREADY);
        if (kind != CLAIMED_ALREADY)
            numbered(s, VAULTS, c->vault)[VAULT_USED] += size;
        if (kind == NEW) {
            page_row piece = BY_NUMBER(++last_new, [PIECE_BLOB] = c->blob, end, size);
            add_new_item(s, c, &in, &piece);
            end = piece.n[PIECE_OFFSET] + size;
            continue;
        }
        last_claimed += get_svar(&in);
        page_row claim = BY_NUMBER(last_claimed, c->vault, c->member, run);
        if (kind == STORED_ALREADY)
            add_row(&s->tables[CLAIMS], claim);
        else
            *row_of(&s->tables[CLAIMS], claim) = claim;
    }
}

static void move(page_state *s, const page_change *c) {
    int64_t *piece = numbered(s, PIECES, c->serial);
    leave_old_blob(s, c);
    piece[PIECE_BLOB] = c->blob;
    piece[PIECE_OFFSET] = c->offset;
    piece[PIECE_SIZE] = c->size;
    piece[PIECE_CHECKSUM] = c->checksum;
}

static bool has_claim(page_state *s, int64_t package, int64_t vault) {
    each_row (claim, &s->tables[CLAIMS])
        if (claim->n[CLAIM_PACKAGE] == package && claim->n[CLAIM_VAULT] == vault)
            return claim->n[CLAIM_RUN] != RETIRED;
    return false;
}

static bool has_wrapped(const page_state *s, int64_t package, int64_t vault) {
    return find_piece(s, -vault, row_of(&s->tables[PIECES], BY_NUMBER(package))->b[PIECE_ID]) != NULL;
}

static bool reads_shared_copy(page_state *s, int64_t package, int64_t vault) {
    return has_claim(s, package, vault) && !has_wrapped(s, package, vault);
}

static void lose(page_state *s, const page_change *c) {
    int64_t *piece = numbered(s, PIECES, c->serial);
    leave_old_blob(s, c);
    piece[PIECE_BLOB] = piece[PIECE_OFFSET] = piece[PIECE_CHECKSUM] = 0;
    each_row (vault, &s->tables[VAULTS])
        if (c->vault ? vault->n[KEY] == c->vault : reads_shared_copy(s, c->serial, vault->n[KEY]))
            vault->n[VAULT_DAMAGE]++;
}

static void put_in_trash(page_state *s, const page_change *c) {
    put_row(&s->tables[TRASH], BY_BYTES(c->name));
}

static void take_from_trash(page_state *s, const page_change *c) {
    remove_any(&s->tables[TRASH], BY_BYTES(c->name));
}

static void drop_blob(page_state *s, const page_change *c) {
    remove_row(&s->tables[BLOBS], BY_NUMBER(c->blob));
    put_in_trash(s, c);
}

static void end_run(page_state *s, const page_change *c) {
    remove_any(&s->tables[RUNS], BY_NUMBER(run_of(c)));
}

static void commit(page_state *s, const page_change *c) {
    add_row(&s->tables[SNAPSHOTS],
            (page_row){.n = {c->serial, [SNAPSHOT_VAULT] = c->vault, c->summary, c->signer},
                       .b[SNAPSHOT_ID] = c->hash});
    end_run(s, c);
}

static void forget(page_state *s, const page_change *c) {
    remove_row(&s->tables[SNAPSHOTS], *with_id(s, SNAPSHOTS, c->hash));
    put_row(&s->tables[FORGOTTEN], BY_BYTES(c->hash));
    remove_any(&s->tables[DELETIONS], BY_BYTES(c->hash));
    page_table *holds = &s->tables[HOLDS];
    for (size_t i = holds->count; i-- > 0;)
        if (same(holds->rows[i].b[KEY], c->hash))
            remove_row(holds, holds->rows[i]);
}

static void add_file(page_state *s, const page_change *c) {
    put_row(&s->tables[SMALL_FILES], (page_row){.b = {c->name, c->hash}, .n[FILE_TAG] = c->tag});
    take_from_trash(s, c);
}

static void discard(page_state *s, const page_change *c) {
    remove_any(&s->tables[SMALL_FILES], BY_BYTES(c->name));
    put_in_trash(s, c);
    const char *spare = spare_name(as_text(c->name), c->tag);
    if (c->tag)
        put_row(&s->tables[TRASH], BY_BYTES(ASCII(spare)));
}

static void add_vault(page_state *s, const page_change *c) {
    add_row(&s->tables[VAULTS], (page_row){.n = {c->serial}, .b = {[VAULT_ID] = c->hash, c->name}});
}

static void add_record(page_state *s, const page_change *c) {
    int64_t *vault = with_id(s, VAULTS, c->hash)->n;
    vault[VAULT_EPOCH] = c->epoch;
    vault[VAULT_REKEYING] |= c->flag;
    if (!c->size)
        return;
    if (!find_row(&s->tables[SIGNERS], BY_NUMBER(c->signer)))
        add_row(&s->tables[SIGNERS], BY_NUMBER(c->signer));
    numbered(s, SIGNERS, c->signer)[SIGNER_RECORDS]++;
    numbered(s, SIGNERS, c->signer)[SIGNER_BYTES] += c->size;
    numbered(s, SIGNERS, c->signer)[SIGNER_VAULTS] += c->epoch == 1;
}

static void end_rekey(page_state *s, const page_change *c) {
    with_id(s, VAULTS, c->hash)->n[VAULT_REKEYING] = 0;
}

static void set_roster(page_state *s, const page_change *c) {
    s->tables[COUNTERS].rows[0].n[NEWEST_ROSTER] = c->number;
}

static void outdate(page_state *s, const page_change *c) {
    assert_non_null(find_row(&s->tables[VAULTS], BY_NUMBER(c->vault)));
}

static void abandon(page_state *s, const page_change *c) {
    page_table *runs = &s->tables[RUNS];
    for (size_t i = runs->count; i-- > 0;)
        if (runs->rows[i].n[RUN_VAULT] == c->vault && runs->rows[i].n[RUN_TIME] < c->time)
            remove_row(runs, runs->rows[i]);
}

static void drop_package(page_state *s, const page_change *c) {
    remove_row(&s->tables[PIECES], BY_NUMBER(c->serial));
    leave_old_blob(s, c);
}

static void drop_object(page_state *s, const page_change *c) {
    remove_row(&s->tables[OBJECTS], BY_NUMBER(c->serial));
    drop_package(s, c);
    numbered(s, VAULTS, c->vault)[VAULT_PRUNES]++;
    numbered(s, VAULTS, c->vault)[VAULT_USED] -= c->old_size;
}

static void drop_claim(page_state *s, const page_change *c) {
    remove_row(&s->tables[CLAIMS], BY_NUMBER(c->serial, c->vault, c->member));
    numbered(s, VAULTS, c->vault)[VAULT_PRUNES]++;
    if (c->flag)
        put_row(&s->tables[CLAIMS], BY_NUMBER(c->serial, c->vault, NO_MEMBER, 0));
    else
        numbered(s, VAULTS, c->vault)[VAULT_USED] -= c->size;
}

/* Of an object, or of the claims on a package, in one vault. Returns whether that changed a row. */
static bool set_suspect(page_state *s, bool is_object, int64_t serial, int64_t vault, bool is_suspect) {
    bool has_changed = false;
    each_row (row, &s->tables[is_object ? OBJECTS : CLAIMS]) {
        int64_t *run = &row->n[is_object ? OBJECT_RUN : CLAIM_RUN];
        bool matches = row->n[KEY] == serial && row->n[is_object ? OBJECT_VAULT : CLAIM_VAULT] == vault;
        if (matches && *run != RETIRED && (*run == SUSPECT) != is_suspect) {
            *run = is_suspect ? SUSPECT : 0;
            has_changed = true;
        }
    }
    return has_changed;
}

static void suspect(page_state *s, const page_change *c) {
    each_row (vault, &s->tables[VAULTS]) {
        if (c->vault && c->vault != vault->n[KEY])
            continue;
        bool has_changed = false;
        int64_t serial = 0;
        for (octets in = c->items; in.n;) {
            serial += get_svar(&in);
            if (c->flag || c->vault || reads_shared_copy(s, serial, vault->n[KEY]))
                has_changed |= set_suspect(s, c->flag, serial, vault->n[KEY], true);
        }
        vault->n[VAULT_DAMAGE] += has_changed;
    }
}

static void clear_suspect(page_state *s, const page_change *c) {
    set_suspect(s, c->flag, c->serial, c->vault, false);
}

static void change_used(page_state *s, const page_change *c) {
    numbered(s, VAULTS, c->vault)[VAULT_USED] += c->amount;
}

static void retire(page_state *s, const page_change *c) {
    page_table *claims = &s->tables[CLAIMS];
    change_used(s, c);
    if (!c->flag) {
        row_of(claims, BY_NUMBER(c->serial, c->vault, NO_MEMBER))->n[CLAIM_RUN] = 0;
        return;
    }
    for (size_t i = claims->count; i-- > 0;)
        if (claims->rows[i].n[CLAIM_PACKAGE] == c->serial && claims->rows[i].n[CLAIM_VAULT] == c->vault)
            remove_row(claims, claims->rows[i]);
    add_row(claims, BY_NUMBER(c->serial, c->vault, NO_MEMBER, RETIRED));
    numbered(s, VAULTS, c->vault)[VAULT_DAMAGE]++;
}

static void wrap(page_state *s, const page_change *c) {
    assert_false(has_wrapped(s, c->package, c->vault));
    page_row copy = BY_NUMBER(c->serial, [PIECE_VAULT] = -c->vault, c->blob, c->offset, c->size, c->checksum);
    copy.b[PIECE_ID] = row_of(&s->tables[PIECES], BY_NUMBER(c->package))->b[PIECE_ID];
    add_row(&s->tables[PIECES], copy);
}

static void set_data_rekey(page_state *s, const page_change *c) {
    put_row(&s->tables[DATA_REKEYS], BY_NUMBER(c->vault, c->epoch, c->flag));
}

static void add_suspension(page_state *s, const page_change *c) {
    put_row(&s->tables[SUSPENSIONS],
            (page_row){.n = {c->signer, c->amount}, .b = {[SUSPENSION_HASH] = hash_of(c->items), c->items}});
}

static void mark(page_state *s, const page_change *c) {
    remove_any(&s->tables[DELETIONS], BY_BYTES(c->hash));
    if (c->flag || c->amount)
        add_row(&s->tables[DELETIONS], (page_row){.n = {0, c->flag, c->signer, c->time, c->amount},
                                                  .b = {c->hash, [DELETION_ANNEX] = c->token}});
}

static void hold(page_state *s, const page_change *c) {
    put_row(&s->tables[HOLDS],
            (page_row){.n = {0, c->signer, c->flag, c->time}, .b = {c->hash, [HOLD_REASON] = c->items}});
}

static void release(page_state *s, const page_change *c) {
    remove_row(&s->tables[HOLDS], (page_row){.n[HOLD_SLOT] = c->signer, .b = {c->hash}});
}

static void copy_piece(page_state *s, const page_change *c) {
    page_row copy = *row_of(&s->tables[PIECES], BY_NUMBER(c->serial));
    int64_t holder = copy.n[PIECE_VAULT];
    copy.n[KEY] = c->copy;
    copy.n[PIECE_VAULT] += holder < 0 ? -((int64_t)1 << 61) : (int64_t)1 << 61;
    add_row(&s->tables[PIECES], copy);
    numbered(s, BLOBS, copy.n[PIECE_BLOB])[BLOB_LIVE] +=
        copy.n[PIECE_SIZE] + (int64_t)table_row_bytes(holder);
}

static void put_fallback(page_state *s, const page_change *c) {
    put_row(&s->tables[FALLBACKS],
            BY_NUMBER(c->vault, c->number, c->serial, c->copy, c->time, c->entry, c->amount));
}

static void end_fallback(page_state *s, const page_change *c) {
    remove_row(&s->tables[FALLBACKS], BY_NUMBER(c->vault, c->number, c->serial, c->copy));
}

static const struct {
    void (*effect)(page_state *s, const page_change *c);
    const char *fields;
} kinds[CHANGE_KINDS + 1] = {
    [2] = {upload, "tag vault member token time flag blob name epoch size amount items"},
    [3] = {add_blob, "blob name vault flag epoch size amount"},
    [4] = {move, "serial old_blob old_size blob offset size checksum"},
    [5] = {lose, "serial vault old_blob old_size"},
    [6] = {drop_blob, "blob name"},
    [7] = {put_in_trash, "name"},
    [8] = {take_from_trash, "name"},
    [9] = {commit, "serial hash vault summary signer member token"},
    [10] = {forget, "hash"},
    [11] = {add_file, "name hash tag"},
    [12] = {discard, "name tag"},
    [13] = {add_vault, "serial hash name"},
    [14] = {add_record, "hash epoch flag signer size"},
    [15] = {end_rekey, "hash"},
    [16] = {set_roster, "number"},
    [17] = {outdate, "vault"},
    [18] = {abandon, "vault time"},
    [19] = {drop_object, "serial vault old_blob old_size"},
    [20] = {drop_claim, "serial vault member size flag"},
    [21] = {drop_package, "serial old_blob old_size"},
    [22] = {suspect, "flag vault items"},
    [23] = {clear_suspect, "flag vault serial"},
    [24] = {change_used, "vault amount"},
    [25] = {retire, "flag serial vault amount"},
    [26] = {end_run, "vault member token"},
    [27] = {wrap, "serial package vault blob offset size checksum"},
    [28] = {set_data_rekey, "vault epoch flag"},
    [29] = {add_suspension, "signer amount items"},
    [30] = {mark, "hash flag signer time amount token"},
    [31] = {hold, "hash signer flag time items"},
    [32] = {release, "hash signer"},
    [33] = {copy_piece, "serial copy"},
    [34] = {put_fallback, "vault number serial copy time entry amount"},
    [35] = {end_fallback, "vault number serial copy"},
};

void apply_change(page_state *s, uint64_t kind, octets fields) {
    assert_in_range(kind, 2, CHANGE_KINDS);
    page_change c = {0};
    for (const char *names = kinds[kind].fields; *names; names += strspn(names, " ")) {
        size_t length = strcspn(names, " ");
        get_field(&fields, as_text(slice(ASCII(names), 0, length)), &c);
        names += length;
    }
    get_end(&fields);
    kinds[kind].effect(s, &c);
    s->changes[kind]++;
}
