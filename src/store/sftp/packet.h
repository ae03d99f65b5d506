/* The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02), with OpenSSH's extensions. No I/O.
 *
 * libssh 0.10 has a client for these, but it waits for the answer to each write, and cannot make a hard link.
 */
#pragma once

#include "base/bytes.h"

enum { SFTP_VERSION = 3, SFTP_MAX_PACKET_BYTES = MIB, SFTP_MAX_HANDLE_BYTES = 256 };

typedef enum {
    FXP_INIT = 1,
    FXP_VERSION = 2,
    FXP_OPEN = 3,
    FXP_CLOSE = 4,
    FXP_READ = 5,
    FXP_WRITE = 6,
    FXP_LSTAT = 7,
    FXP_FSTAT = 8,
    FXP_OPENDIR = 11,
    FXP_READDIR = 12,
    FXP_REMOVE = 13,
    FXP_MKDIR = 14,
    FXP_STAT = 17,
    FXP_RENAME = 18,
    FXP_STATUS = 101,
    FXP_HANDLE = 102,
    FXP_DATA = 103,
    FXP_NAME = 104,
    FXP_ATTRS = 105,
    FXP_EXTENDED = 200,
    FXP_EXTENDED_REPLY = 201,
} sftp_packet_type;

/* FX_FAILURE stands for all the rest: a name that is taken, a full disk, a failing one. */
enum {
    FX_OK = 0,
    FX_EOF = 1,
    FX_NO_SUCH_FILE = 2,
    FX_PERMISSION_DENIED = 3,
    FX_FAILURE = 4,
    FX_NO_CONNECTION = 6,
    FX_CONNECTION_LOST = 7,
};

enum { FXF_READ = 0x01, FXF_WRITE = 0x02, FXF_CREAT = 0x08, FXF_EXCL = 0x20 };
enum { FX_ATTR_SIZE = 0x01, FX_ATTR_OWNER = 0x02, FX_ATTR_MODE = 0x04, FX_ATTR_TIMES = 0x08 };

typedef enum {
    SFTP_FSYNC,
    SFTP_HARDLINK,
    SFTP_POSIX_RENAME,
    SFTP_STATVFS,
    SFTP_EXTENSION_COUNT
} sftp_extension;
const char *sftp_extension_name(sftp_extension extension);

/* Numbers are big-endian, and a string has its length before it. */
void sftp_put_u32(buf *b, uint32_t value);
void sftp_put_u64(buf *b, uint64_t value);
void sftp_put_string(buf *b, span bytes);
uint32_t sftp_take_u32(reader *r);

typedef struct {
    bool has_size;
    uint64_t size;
    uint32_t mode;    /* 0 if the server does not say */
    int64_t modified; /* 0 if the server does not say */
} sftp_file_info;

/* Its spans point into the packet. */
typedef struct {
    uint8_t type;
    uint32_t id;
    uint32_t code;       /* of FXP_STATUS, and FX_OK for every other type */
    span bytes;          /* the message, the handle, the data, the entries, or an extension's reply */
    sftp_file_info info; /* of FXP_ATTRS */
} sftp_reply;

/* These take a packet without its length. They return false if it is malformed. */
bool sftp_decode_version(span packet, bool offered[static SFTP_EXTENSION_COUNT]);
bool sftp_decode_reply(span packet, sftp_reply *out);

typedef struct {
    span name; /* not empty, and without a slash or NUL */
    sftp_file_info info;
} sftp_entry;
/* Takes the next entry from the bytes of a decoded FXP_NAME. False at their end. */
bool sftp_take_entry(reader *entries, sftp_entry *out);
/* From the bytes of a reply to SFTP_STATVFS. UINT64_MAX if they do not tell. */
uint64_t sftp_decode_free_space(span bytes);
