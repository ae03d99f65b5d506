#include "cli/threshold.h"

#include "cli/output.h"

void print_threshold(reed_session *session) {
    uint32_t threshold = reed_session_threshold(session);
    if (threshold > 1)
        print_line("each key takes %u of the %u key managers", threshold, reed_session_key_managers(session));
}
