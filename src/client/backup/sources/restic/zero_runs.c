#include "client/backup/sources/restic/zero_runs.h"

#define FILE_SYSTEM_BLOCK (4 * KIB)

static STATUS end_run(zero_runs *file, bool ends_file) {
    uint64_t length = file->zeros;
    uint64_t start = file->size - length;
    size_t before = (size_t)(-start % FILE_SYSTEM_BLOCK);
    size_t after = ends_file ? 0 : (size_t)(file->size % FILE_SYSTEM_BLOCK);
    file->zeros = 0;
    if (length < before + RESTIC_ZERO_BLOB + after)
        return pipeline_add_zeros(file->to, (size_t)length);
    TRY(pipeline_add_zeros(file->to, before));
    TRY(pipeline_add_hole(file->to, length - before - after));
    return pipeline_add_zeros(file->to, after);
}

void zero_runs_add_zeros(zero_runs *file, size_t count) {
    file->size += count;
    file->zeros += count;
}

status zero_runs_add(zero_runs *file, span blob) {
    size_t start = 0, end = blob.n;
    while (start < end && blob.p[start] == 0)
        start++;
    while (start < end && blob.p[end - 1] == 0)
        end--;
    zero_runs_add_zeros(file, start);
    if (start == end)
        return OK;
    TRY(end_run(file, false));
    file->size += end - start;
    zero_runs_add_zeros(file, blob.n - end);
    return pipeline_add_bytes(file->to, (span){blob.p + start, end - start});
}

status zero_runs_finish(zero_runs *file) {
    return end_run(file, true);
}
