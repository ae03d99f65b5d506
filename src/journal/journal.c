#include "crypto/seal.h"
#include "format/layout.h"
#include "journal/internal.h"

journal *journal_open(const journal_setup *setup) {
    journal *j = xcalloc(1, sizeof *j);
    j->keys = setup->keys;
    j->data = setup->data;
    j->catalog = setup->catalog;
    j->repository = setup->repository;
    j->has_single_writer = setup->has_single_writer;
    j->is_quiet = setup->is_quiet;
    j->is_mirror = setup->is_mirror;
    return j;
}

void journal_close(journal *j) {
    free(j);
}

status journal_require_unbroken(journal *j) {
    LOCK(&j->lock);
    return j->trouble.code == OK ? OK : status_restore(&j->trouble);
}

status refuse_change_of_mirror(const char *address) {
    return failure(
        ERR_FAILED,
        "%s is a mirror, and can only be read. Give the live repository as --repo. If that is lost, "
        "make the mirror live with: reed recover --promote",
        address);
}

store *journal_store_of(const journal *j, const char *name) {
    return layout_is_in_key_store(name) ? j->keys : j->data;
}

uint64_t random_tag(void) {
    uint64_t tag;
    random_bytes(&tag, sizeof tag);
    return tag | 1;
}

int64_t fresh_counter(void) {
    enum { COUNTER_BITS = 48 };
    return (int64_t)(random_tag() >> (64 - COUNTER_BITS));
}
