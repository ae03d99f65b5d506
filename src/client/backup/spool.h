/* A private file of records that is written once and read in order. A failure makes it bad for good. */
#pragma once

#include "base/bytes.h"

typedef struct {
    int fd; /* -1 for a spool that is bad from the start */
    bool bad;
    uint64_t offset; /* in the file, of the buffer's end when reading and of its start when writing */
    uint64_t end;    /* of the records, when reading */
    buf buffer;
    size_t next;
    int error; /* the errno of the write that made it bad */
} spool;
spool spool_over(int fd);
void spool_free(spool *s);

void spool_write(spool *s, span record);
/* Where the next record goes. spool_cut takes back all that was written since. */
uint64_t spool_mark(const spool *s);
void spool_cut(spool *s, uint64_t mark);
/* Ends the writing, and starts reading at the first record. */
void spool_rewind(spool *s);
/* False at the end. The record holds until the next call. */
bool spool_read(spool *s, span *record);
