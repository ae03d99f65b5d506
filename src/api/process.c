#include "os/process.h"
#include "base/json.h"

void reed_harden_process(void) {
    process_harden();
    json_wipe_when_freed();
}
