/* The packets of an SFTP server, and the address of a store. Every input is tried as each. */
#include "fuzz/harness.h"
#include "store/sftp/address.h"
#include "store/sftp/packet.h"

static void seed_listing(void) {
    SCOPED(buf) packet = {0};
    buf_u8(&packet, FXP_NAME);
    sftp_put_u32(&packet, 7);
    sftp_put_u32(&packet, 1);
    sftp_put_string(&packet, span_text("blob"));
    sftp_put_string(&packet, span_text("-rw-r--r-- blob"));
    sftp_put_u32(&packet, FX_ATTR_SIZE | FX_ATTR_MODE | FX_ATTR_TIMES);
    sftp_put_u64(&packet, 1234);
    sftp_put_u32(&packet, 0100644);
    sftp_put_u64(&packet, 1700000000);
    seed(buf_span(&packet));
}

static void seed_version(void) {
    SCOPED(buf) packet = {0};
    buf_u8(&packet, FXP_VERSION);
    sftp_put_u32(&packet, SFTP_VERSION);
    sftp_put_string(&packet, span_text(sftp_extension_name(SFTP_FSYNC)));
    sftp_put_string(&packet, span_text("1"));
    seed(buf_span(&packet));
}

void fuzz_start(void) {
    seed_listing();
    seed_version();
    seed(span_text("ann@nas:/srv/reed"));
    seed(span_text("//ann@[fe80::1%25eth0]:22//a%20b"));
}

static void try_reply(span input) {
    sftp_reply reply;
    if (!sftp_decode_reply(input, &reply))
        return;
    touch(reply.bytes);
    sftp_decode_free_space(reply.bytes);
    if (reply.type != FXP_NAME)
        return;
    reader entries = reader_of(reply.bytes);
    for (sftp_entry entry; sftp_take_entry(&entries, &entry);)
        EXPECT(entry.name.n && !memchr(entry.name.p, '/', entry.name.n));
    EXPECT(!entries.bad);
}

static void try_address(span input) {
    SCOPED(buf) url = {0};
    buf_printf(&url, "sftp:");
    buf_add(&url, input);
    SCOPED(sftp_address) address = {0};
    status result = sftp_address_parse(buf_string(&url), &address);
    EXPECT(result == OK || result == ERR_USAGE);
    if (result == OK)
        EXPECT(is_plain_text(address.server.host) && *address.path && !strstr(address.path, "//"));
}

void fuzz_one(span input) {
    bool offered[SFTP_EXTENSION_COUNT] = {0};
    sftp_decode_version(input, offered);
    try_reply(input);
    try_address(input);
}
