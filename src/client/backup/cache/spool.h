/* A private file of records that is written once and then read in order. A failure makes it bad for good. */
#pragma once

#include "base/bytes.h"

typedef struct {
    int fd; /* -1 for a spool that is bad from the start */
    bool bad;
    int error;       /* the errno of the write that made it bad */
    uint64_t offset; /* in the file, of the buffer's end when reading and of its start when writing */
    uint64_t end;    /* of the records, when reading */
    buf buffer;
    size_t next; /* in the buffer, of the first byte that has not been read */
} spool;
/* Takes over the descriptor. */
spool spool_over(int fd);
void spool_free(spool *s);

void spool_write(spool *s, span bytes);
/* Where the next record goes. spool_truncate takes back all that was written from there on. */
uint64_t spool_position(const spool *s);
void spool_truncate(spool *s, uint64_t position);
/* Ends the writing, and starts reading at the first record. */
void spool_rewind(spool *s);
/* After that, goes back to the first record. */
void spool_read_again(spool *s);
/* False at the end. The record is valid until the next call. */
bool spool_read(spool *s, span *out);
