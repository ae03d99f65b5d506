#include "support/forged_files.h"

#include "journal/turn.h"

typedef struct {
    const char *name;
    span bytes;
} forged_file;

static status put_forged_file(journal_turn *turn, void *context) {
    const forged_file *file = context;
    return turn_put_file(turn, file->name, file->bytes);
}

void enter_forged_file(const world *w, const char *name, span bytes) {
    SCOPED(repository) repo = {0};
    INSIST(repository_locate(w->repo, &repo));
    INSIST(repository_open(&repo));
    /* The journal never puts a roster or a record over another. */
    INSIST(store_remove(layout_is_in_key_store(name) ? repo.keys : repo.data, name));
    INSIST(journal_transact(repo.journal, TURN_ENTER, put_forged_file,
                            &(forged_file){.name = name, .bytes = bytes}));
}
