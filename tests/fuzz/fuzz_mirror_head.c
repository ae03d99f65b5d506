/* The head of a mirror. The checksum is put right first, or few inputs would get past it. */
#include "fuzz/harness.h"
#include "journal/envelope.h"
#include "journal/mirror_head.h"

void fuzz_start(void) {
    const mirror_head head = {.entry = 300,
                              .time = 1800000000,
                              .address = "sftp:backup@offsite.example.com:reed",
                              .origin = "/srv/reed",
                              .missing = 1,
                              .cleaned = 280,
                              .checkpoint = 256,
                              .inventory = {.files = 1000, .checksum = 7}};
    SCOPED(buf) encoded = {0};
    mirror_head_encode(&head, &encoded);
    seed(buf_span(&encoded));
}

void fuzz_one(span input) {
    SCOPED(buf) sealed = {0};
    SCOPED(buf) again = {0};
    mirror_head head;
    buf_add(&sealed, input);
    if (sealed.n >= ENVELOPE_BYTES)
        envelope_seal(&sealed);
    if (!decoded(mirror_head_decode(buf_span(&sealed), "the head", &head)))
        return;
    EXPECT(head.entry > 0 && head.cleaned <= head.entry && sealed.n <= MIRROR_HEAD_MAX_BYTES);
    mirror_head_encode(&head, &again);
    EXPECT(span_equal(buf_span(&again), buf_span(&sealed)));
}
