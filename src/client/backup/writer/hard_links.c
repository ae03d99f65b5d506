#include "client/backup/writer/hard_links.h"

#include "base/operation.h"
#include "client/read/walk.h"

/* A file is remembered as its state and its entry, followed by records with these tags. They are stored in
 * pages of about PAGE_BYTES. */
enum { TAG_EXTENT, TAG_END };
#define PAGE_BYTES (8 * KIB)

static bool is_remembering(const hard_link_memory *memory) {
    return memory->page_key.contents_id != 0;
}

static STATUS put_page(hard_link_memory *memory) {
    TRY(diskmap_put(&memory->pages, SPAN_OF(memory->page_key), buf_span(&memory->page)));
    memory->page_key.number++;
    memory->page.n = 0;
    return OK;
}

static STATUS get_page(hard_link_memory *memory, link_page_key key, reader *in) {
    bool found;
    memory->page.n = 0;
    TRY(diskmap_get(&memory->pages, SPAN_OF(key), &memory->page, &found));
    *in = reader_of(buf_span(&memory->page));
    return found ? OK : failure(ERR_FAILED, "the first name of a hard link cannot be recalled");
}

/* A further name shares the fate of the first, whose message gave the reason. */
static void report_further_name(backup_report *report, span name, entry_outcome outcome) {
    AUTO_FREE char *path = xstrndup(name.p, name.n);
    AUTO_FREE char *shown = path_abridged(path);
    if (outcome == END_CHANGED)
        report_flawed(report, path, "%s is another name of a file that changed while it was read", shown);
    else
        report_skipped(report, path, ERR_FAILED, "%s is another name of a file that was skipped", shown);
}

static STATUS repeat_file(hard_link_memory *memory, const entry_start *start) {
    entry_consumer *next = memory->next;
    link_page_key key = {.contents_id = start->contents_id};
    reader in;
    TRY(get_page(memory, key, &in));
    entry_start again = {.path = start->path};
    rd_value(&in, again.state);
    entry_read(&in, FORMAT_NEWEST, &again.e);
    again.e.name = start->e.name;
    TRY(next->begin(next, &again));
    for (;;) {
        if (in.n == 0) {
            key.number++;
            TRY(get_page(memory, key, &in));
        }
        if (rd_u8(&in) == TAG_END)
            break;
        extent x;
        extent_read(&in, &x);
        progress_add(x.size);
        TRY(next->extent(next, &x));
    }
    entry_outcome outcome = (entry_outcome)rd_u8(&in);
    if (outcome != END_WHOLE)
        report_further_name(memory->report, start->path, outcome);
    return next->end(next, outcome);
}

static status begin_entry(entry_consumer *self, const entry_start *start) {
    hard_link_memory *memory = (hard_link_memory *)self;
    memory->repeating = start->repeats;
    if (start->repeats)
        return repeat_file(memory, start);
    memory->page_key = (link_page_key){.contents_id = start->contents_id};
    memory->page.n = 0;
    if (is_remembering(memory)) {
        buf_value(&memory->page, start->state);
        entry_write(&start->e, FORMAT_NEWEST, &memory->page);
    }
    return memory->next->begin(memory->next, start);
}

static status add_extent(entry_consumer *self, const extent *x) {
    hard_link_memory *memory = (hard_link_memory *)self;
    if (is_remembering(memory)) {
        if (memory->page.n >= PAGE_BYTES)
            TRY(put_page(memory));
        buf_u8(&memory->page, TAG_EXTENT);
        extent_write(x, &memory->page);
    }
    return memory->next->extent(memory->next, x);
}

static status end_entry(entry_consumer *self, entry_outcome outcome) {
    hard_link_memory *memory = (hard_link_memory *)self;
    /* repeat_file has ended that entry already. */
    if (memory->repeating) {
        memory->repeating = false;
        return OK;
    }
    if (is_remembering(memory)) {
        buf_u8(&memory->page, TAG_END);
        buf_u8(&memory->page, (uint8_t)outcome);
        TRY(put_page(memory));
        memory->page_key.contents_id = 0;
    }
    return memory->next->end(memory->next, outcome);
}

hard_link_memory hard_link_memory_new(entry_consumer *next, backup_report *report) {
    return (hard_link_memory){.consumer = {.begin = begin_entry, .extent = add_extent, .end = end_entry},
                              .next = next,
                              .report = report,
                              .page = SECRET_BUF};
}

void hard_link_memory_free(hard_link_memory *memory) {
    diskmap_free(&memory->pages);
    buf_free(&memory->page);
}
