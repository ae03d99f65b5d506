#include "journal/change.h"

#include "access/suspension.h"
#include "format/keeping.h"
#include "journal/upload.h"

/* No repository gives out so many serials, and adding to one cannot overflow. */
#define MAX_SERIAL ((uint64_t)1 << 60)
enum { MAX_TOKEN_BYTES = 64 };

typedef enum {
    NO_FIELD,
    SERIAL,
    VAULT,
    MEMBER,
    SUMMARY,
    PACKAGE,
    BLOB,
    COPY,
    ENTRY,
    OLD_BLOB,
    CHECKSUM,
    TIME,
    AMOUNT,
    OFFSET,
    SIZE,
    OLD_SIZE,
    EPOCH,
    NUMBER,
    SIGNER,
    TAG,
    FLAG,
    HASH,
    NAME,
    TOKEN,
    ITEMS,
} field;

typedef enum {
    AS_SERIAL,
    AS_SIGNED,
    AS_U32,
    AS_U64,
    AS_BOOL,
    AS_DIGEST,
    AS_NAME,
    AS_TOKEN,
    AS_REST
} encoding;

static const struct {
    size_t offset;
    encoding as;
} fields[] = {
    [SERIAL] = {offsetof(change, serial), AS_SERIAL},
    [VAULT] = {offsetof(change, vault), AS_SERIAL},
    [MEMBER] = {offsetof(change, member), AS_SIGNED},
    [SUMMARY] = {offsetof(change, summary), AS_SERIAL},
    [PACKAGE] = {offsetof(change, package), AS_SERIAL},
    [COPY] = {offsetof(change, copy), AS_SERIAL},
    [ENTRY] = {offsetof(change, entry), AS_U32},
    [BLOB] = {offsetof(change, blob), AS_SERIAL},
    [OLD_BLOB] = {offsetof(change, old_blob), AS_SERIAL},
    [CHECKSUM] = {offsetof(change, checksum), AS_SIGNED},
    [TIME] = {offsetof(change, time), AS_SIGNED},
    [AMOUNT] = {offsetof(change, amount), AS_SIGNED},
    [OFFSET] = {offsetof(change, offset), AS_U32},
    [SIZE] = {offsetof(change, size), AS_U32},
    [OLD_SIZE] = {offsetof(change, old_size), AS_U32},
    [EPOCH] = {offsetof(change, epoch), AS_U32},
    [NUMBER] = {offsetof(change, number), AS_U32},
    [SIGNER] = {offsetof(change, signer), AS_U32},
    [TAG] = {offsetof(change, tag), AS_U64},
    [FLAG] = {offsetof(change, flag), AS_BOOL},
    [HASH] = {offsetof(change, hash), AS_DIGEST},
    [NAME] = {offsetof(change, name), AS_NAME},
    [TOKEN] = {offsetof(change, token), AS_TOKEN},
    [ITEMS] = {offsetof(change, items), AS_REST},
};

enum { MAX_FIELDS = 12 };
static const field layouts[CHANGE_KIND_END][MAX_FIELDS + 1] = {
    [CHANGE_START] = {TAG, NUMBER},
    [CHANGE_UPLOAD] = {TAG, VAULT, MEMBER, TOKEN, TIME, FLAG, BLOB, NAME, EPOCH, SIZE, AMOUNT, ITEMS},
    [CHANGE_BLOB] = {BLOB, NAME, VAULT, FLAG, EPOCH, SIZE, AMOUNT},
    [CHANGE_MOVE] = {SERIAL, OLD_BLOB, OLD_SIZE, BLOB, OFFSET, SIZE, CHECKSUM},
    [CHANGE_LOSS] = {SERIAL, VAULT, OLD_BLOB, OLD_SIZE},
    [CHANGE_DROP_BLOB] = {BLOB, NAME},
    [CHANGE_STRAY] = {NAME},
    [CHANGE_DELETED] = {NAME},
    [CHANGE_COMMIT] = {SERIAL, HASH, VAULT, SUMMARY, SIGNER, MEMBER, TOKEN},
    [CHANGE_FORGET] = {HASH},
    [CHANGE_FILE] = {NAME, HASH, TAG},
    [CHANGE_DISCARD] = {NAME, TAG},
    [CHANGE_VAULT] = {SERIAL, HASH, NAME},
    [CHANGE_RECORD] = {HASH, EPOCH, FLAG, SIGNER, SIZE},
    [CHANGE_REKEY_END] = {HASH},
    [CHANGE_ROSTER] = {NUMBER},
    [CHANGE_OUTDATED] = {VAULT},
    [CHANGE_ABANDON] = {VAULT, TIME},
    [CHANGE_DROP_OBJECT] = {SERIAL, VAULT, OLD_BLOB, OLD_SIZE},
    [CHANGE_DROP_CLAIM] = {SERIAL, VAULT, MEMBER, SIZE, FLAG},
    [CHANGE_DROP_PACKAGE] = {SERIAL, OLD_BLOB, OLD_SIZE},
    [CHANGE_SUSPECT] = {FLAG, VAULT, ITEMS},
    [CHANGE_CLEAR_SUSPECT] = {FLAG, VAULT, SERIAL},
    [CHANGE_USED] = {VAULT, AMOUNT},
    [CHANGE_RETIRE] = {FLAG, SERIAL, VAULT, AMOUNT},
    [CHANGE_END_RUN] = {VAULT, MEMBER, TOKEN},
    [CHANGE_WRAP] = {SERIAL, PACKAGE, VAULT, BLOB, OFFSET, SIZE, CHECKSUM},
    [CHANGE_DATA_REKEY] = {VAULT, EPOCH, FLAG},
    [CHANGE_SUSPENSION] = {SIGNER, AMOUNT, ITEMS},
    [CHANGE_MARK] = {HASH, FLAG, SIGNER, TIME, AMOUNT, TOKEN},
    [CHANGE_HOLD] = {HASH, SIGNER, FLAG, TIME, ITEMS},
    [CHANGE_RELEASE] = {HASH, SIGNER},
    [CHANGE_COPY] = {SERIAL, COPY},
    [CHANGE_FALLBACK] = {VAULT, NUMBER, SERIAL, COPY, TIME, ENTRY, AMOUNT},
    [CHANGE_END_FALLBACK] = {VAULT, NUMBER, SERIAL, COPY},
    [CHANGE_CLOSE] = {0},
};

static void encode_field(const void *value, encoding as, buf *out) {
    switch (as) {
    case AS_SERIAL:
        buf_var(out, (uint64_t) * (const int64_t *)value);
        break;
    case AS_SIGNED:
        buf_svar(out, *(const int64_t *)value);
        break;
    case AS_U32:
        buf_var(out, *(const uint32_t *)value);
        break;
    case AS_U64:
        buf_u64(out, *(const uint64_t *)value);
        break;
    case AS_BOOL:
        buf_u8(out, *(const bool *)value);
        break;
    case AS_DIGEST:
        buf_put(out, value, sizeof(digest));
        break;
    case AS_NAME:
        buf_text(out, ((const blob_name *)value)->s);
        break;
    case AS_TOKEN:
        buf_blob(out, *(const span *)value);
        break;
    case AS_REST:
        buf_add(out, *(const span *)value);
        break;
    }
}

static void decode_field(reader *in, encoding as, void *value) {
    switch (as) {
    case AS_SERIAL:
        *(int64_t *)value = (int64_t)rd_var(in, MAX_SERIAL);
        break;
    case AS_SIGNED:
        *(int64_t *)value = rd_svar(in);
        break;
    case AS_U32:
        *(uint32_t *)value = rd_var32(in);
        break;
    case AS_U64:
        *(uint64_t *)value = rd_u64(in);
        break;
    case AS_BOOL:
        *(bool *)value = rd_bool(in);
        break;
    case AS_DIGEST:
        rd_copy(in, value, sizeof(digest));
        break;
    case AS_NAME:
        rd_text(in, ((blob_name *)value)->s, sizeof(blob_name));
        break;
    case AS_TOKEN:
        *(span *)value = rd_blob(in, MAX_TOKEN_BYTES);
        break;
    case AS_REST:
        *(span *)value = rd_take(in, in->n);
        break;
    }
}

void change_encode(const change *c, buf *out) {
    SCOPED(buf) body = {0};
    for (const field *f = layouts[c->kind]; *f; f++)
        encode_field((const uint8_t *)c + fields[*f].offset, fields[*f].as, &body);
    buf_var(out, c->kind);
    buf_blob(out, buf_span(&body));
}

static STATUS change_decode(reader *in, change *out) {
    uint32_t kind = rd_var32(in);
    reader body = reader_of(rd_blob(in, in->n));
    if (in->bad || kind == 0)
        return failure(ERR_DAMAGED, "a change is damaged");
    if (kind >= CHANGE_KIND_END)
        return failure(ERR_NEWER, "it has a change of kind %u, which only a newer reed knows. Upgrade reed",
                       kind);
    *out = (change){.kind = (change_kind)kind};
    for (const field *f = layouts[kind]; *f; f++)
        decode_field(&body, fields[*f].as, (uint8_t *)out + fields[*f].offset);
    return rd_finish(&body, "a change");
}

status changes_each(span encoded, change_visitor *visit, void *context) {
    reader in = reader_of(encoded);
    while (in.n) {
        change next;
        TRY(change_decode(&in, &next));
        TRY(visit(context, &next));
    }
    return OK;
}

static bool names_a_small_file(const change *c) {
    parsed_name name = layout_parse(c->name.s);
    return layout_is_small_file(name.kind) && !name.is_spare && !name.set_aside;
}

static bool is_sound_mark(const change *c) {
    deletion_mark mark = {.is_deleted = c->flag};
    return deletion_annex_read(c->token, &mark) && is_keeping_time(c->time) && is_keeping_time(c->amount);
}

static bool is_sound_hold(const change *c) {
    bool is_text = c->items.n == 0 || !memchr(c->items.p, 0, c->items.n);
    return is_text && c->items.n <= HOLD_MAX_REASON && is_keeping_time(c->time);
}

static status validate_change(void *context, const change *c) {
    (void)context;
    if ((c->kind == CHANGE_FILE || c->kind == CHANGE_DISCARD) && !names_a_small_file(c))
        return failure(ERR_DAMAGED, "a change names a file that is neither a key file nor a root");
    if (c->kind == CHANGE_SUSPENSION && c->items.n > SUSPENSION_MAX_BYTES)
        return failure(ERR_DAMAGED, "a change has a suspension that is too large");
    if ((c->kind == CHANGE_MARK && !is_sound_mark(c)) || (c->kind == CHANGE_HOLD && !is_sound_hold(c)))
        return failure(ERR_DAMAGED, "a change has a deletion or a hold that breaks a limit");
    if (c->kind == CHANGE_FALLBACK && (!is_keeping_time(c->time) || c->amount < 0 || c->amount > UINT32_MAX))
        return failure(ERR_DAMAGED, "a change has a fallback that breaks a limit");
    AUTO_FREE upload_items items = {0};
    return c->kind == CHANGE_UPLOAD ? upload_items_decode(c, &items) : OK;
}

status changes_validate(span encoded) {
    return changes_each(encoded, validate_change, NULL);
}
