#include "client/backup/sources/files/estimate.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/backup/sources/files/scan.h"

#include <unistd.h>

static uint64_t size_of(const scan_item *item) {
    if (S_ISREG(item->st.st_mode))
        return (uint64_t)item->st.st_size;
    if (!is_named_block_device(item))
        return 0;
    AUTO_CLOSE int device = scan_item_open(item);
    off_t size = device >= 0 ? lseek(device, 0, SEEK_END) : 0;
    return (uint64_t)GREATER(size, 0);
}

static status count_item(void *context, const scan_item *item) {
    size_estimate *estimate = context;
    if (item->disk_name)
        estimate->bytes += size_of(item);
    return estimate->stop ? ERR_INTERRUPTED : OK;
}

static status leave_directory(void *context, bool partial) {
    (void)context;
    (void)partial;
    return OK;
}

static void *run_estimate(void *context) {
    size_estimate *estimate = context;
    scan_visitor visitor = {.visit = count_item, .leave = leave_directory, .context = estimate};
    if (scan_run(estimate->plan, &visitor) == OK)
        progress_set_total(estimate->bytes);
    return NULL;
}

void size_estimate_start(size_estimate *estimate) {
    if (thread_group_start(&estimate->thread, 1, run_estimate, estimate) != OK)
        notice(NOTICE_DETAIL, "the size of the backup is not estimated: %s", status_message());
}

void size_estimate_free(size_estimate *estimate) {
    estimate->stop = true;
    thread_group_join(&estimate->thread);
}
