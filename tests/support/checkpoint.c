#include "support/checkpoint.h"

#include "journal/checkpoint.h"
#include "server/repository.h"

status make_checkpoint(const char *address) {
    SCOPED(repository) stores = {0};
    TRY(repository_locate(address, &stores));
    TRY(repository_open(&stores));
    return journal_checkpoint(stores.journal);
}
