/* What a step adds to its turn. */
#include "journal/turn.h"

#include "base/clock.h"
#include "crypto/sha256.h"
#include "journal/apply.h"
#include "journal/internal.h"

status turn_add(journal_turn *turn, const change *c) {
    if (c->kind != CHANGE_UPLOAD && c->kind != CHANGE_DELETED)
        turn->needs_entry = true;
    change_encode(c, &turn->changes);
    return change_apply(turn->conn, c);
}

change turn_new_upload(void) {
    return (change){.kind = CHANGE_UPLOAD, .tag = random_tag(), .time = clock_unix()};
}

/* An attempt that was lost has put the spare already, and the next one mostly stages the same files in the
 * same order. But once the fence has risen, a prune may be about to delete that spare as a stray. */
static staged_file *find_reusable(journal_turn *turn, const char *name, const digest *hash) {
    if (turn->next_file >= turn->files.n)
        return NULL;
    staged_file *earlier = &turn->files.at[turn->next_file];
    bool is_same = strcmp(earlier->file.name.s, name) == 0 && digest_equal(&earlier->file.hash, hash);
    return is_same && earlier->fence == turn->now.fence ? earlier : NULL;
}

static staged_file *stage(journal_turn *turn, const char *name, span bytes) {
    digest hash = sha256(bytes);
    staged_file *staged = find_reusable(turn, name, &hash);
    if (!staged) {
        staged_file fresh = {.file = {.name = layout_copy(name), .hash = hash, .tag = random_tag()},
                             .fence = turn->now.fence};
        buf_set(&fresh.bytes, bytes);
        /* The one that had this place goes to the end, where its spare is still found for removal. */
        vec_add(&turn->files, fresh);
        staged = &turn->files.at[turn->next_file];
        turn->files.at[turn->files.n - 1] = *staged;
        *staged = fresh;
    }
    turn->next_file++;
    staged->is_used = true;
    return staged;
}

status turn_put_file(journal_turn *turn, const char *name, span bytes) {
    small_file replaced;
    TRY(small_files_find(turn->conn, name, &replaced));
    if (replaced.tag)
        TRY(turn_add(turn, &(change){.kind = CHANGE_DISCARD, .name = replaced.name, .tag = replaced.tag}));
    const small_file *file = &stage(turn, name, bytes)->file;
    return turn_add(turn,
                    &(change){.kind = CHANGE_FILE, .name = file->name, .hash = file->hash, .tag = file->tag});
}

status turn_discard_file(journal_turn *turn, const char *name) {
    small_file file;
    TRY(small_files_find(turn->conn, name, &file));
    return turn_add(turn, &(change){.kind = CHANGE_DISCARD, .name = layout_copy(name), .tag = file.tag});
}
