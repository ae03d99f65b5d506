/* Which files the source's state calls for, and which of those the mirror lacks. */
#include "base/operation.h"
#include "catalog/blobs.h"
#include "journal/checkpoint.h"
#include "journal/files.h"
#include "server/mirror/copier.h"

enum { FILES_PER_PAGE = 1024 };
/* As in the repository itself, a checkpoint is due when reading the entries since the last one costs more. */
enum { LEAST_ENTRIES_PER_CHECKPOINT = 16, BYTES_PER_ENTRY = 256 * KIB };

/* `size` is set only if the mirror has the file. */
static STATUS find_need(mirror_pass *pass, const char *name, copy_need *need, uint64_t *size) {
    bool is_held, is_checked = true;
    TRY(diskmap_put(&pass->wanted, span_text(name), span_text("")));
    TRY(target_find(pass, name, &is_held, size));
    if (is_held && pass->plan->verify)
        TRY(diskmap_get(&pass->checked, span_text(name), NULL, &is_checked));
    if (!is_held)
        *need = NEED_PUT;
    else
        *need = is_checked ? NEED_NOTHING : NEED_CHECK;
    return OK;
}

/* Of two copies with different sizes, one is damaged. */
static STATUS find_needs_of_pair(mirror_pass *pass, copy_job *job) {
    uint64_t sizes[COPY_COUNT];
    for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++)
        TRY(find_need(pass, job->names[copy].s, &job->needs[copy], &sizes[copy]));
    bool has_both = job->needs[FIRST_COPY] != NEED_PUT && job->needs[SECOND_COPY] != NEED_PUT;
    if (has_both && sizes[FIRST_COPY] != sizes[SECOND_COPY])
        job->needs[FIRST_COPY] = job->needs[SECOND_COPY] = NEED_CHECK;
    return OK;
}

/* Without a copier it only adds up the bytes. */
static STATUS add_blobs(mirror_pass *pass, copier *c, uint64_t *bytes) {
    for (blob_row row = {0};;) {
        TRY(blobs_get_next(pass->source->catalog, row.id, INT64_MAX, &row));
        if (!row.id)
            return OK;
        copy_job job = {
            .kind = COPY_BLOB, .names = {row.name}, .blob = row.id, .is_optional = !row.live_bytes};
        uint64_t held_size;
        TRY(find_need(pass, row.name.s, &job.needs[FIRST_COPY], &held_size));
        if (held_size != row.size)
            job.needs[FIRST_COPY] = NEED_PUT;
        if (job.needs[FIRST_COPY] != NEED_NOTHING)
            *bytes += row.size;
        if (c)
            TRY(copier_add(c, &job));
    }
}

static STATUS add_small_file(copier *c, const small_file *file, file_copy which) {
    mirror_pass *pass = c->pass;
    copy_job job = {.kind = COPY_SMALL_FILE,
                    .names = {file_copy_name(file, OWN_COPY), file_copy_name(file, SPARE_COPY)},
                    .from = pass->from[CURRENT_NAMING],
                    .to = pass->to[CURRENT_NAMING],
                    .file = *file};
    TRY(find_needs_of_pair(pass, &job));
    if (which == SPARE_COPY) {
        job.needs[FIRST_COPY] = NEED_NOTHING;
        return copier_add(c, &job);
    }
    /* If the spare has failed, the damage is counted already. */
    job.is_optional = job.needs[SECOND_COPY] == NEED_PUT;
    job.needs[SECOND_COPY] = NEED_NOTHING;
    bool was_written;
    TRY(was_written_lately(pass, file->name.s, &was_written));
    if (was_written && job.needs[FIRST_COPY] == NEED_NOTHING)
        job.needs[FIRST_COPY] = NEED_CHECK;
    return copier_add(c, &job);
}

static STATUS list_small_files(const mirror_pass *pass, const char *after, small_files *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(pass->source->catalog, &conn));
    return small_files_list(conn, "", after, FILES_PER_PAGE, out);
}

static STATUS add_small_files(copier *c, file_copy which) {
    AUTO_FREE small_files page = {0};
    blob_name after = {0};
    do {
        TRY(list_small_files(c->pass, after.s, &page));
        vec_each (file, &page) {
            TRY(add_small_file(c, file, which));
            after = file->name;
        }
    } while (page.n);
    return OK;
}

static STATUS find_start_image(const mirror_pass *pass, stored_image *out) {
    const journal *from = pass->from[CURRENT_NAMING];
    uint32_t number = pass->position.line.start;
    AUTO_FREE entry_listing listing = {0};
    SCOPED(journal_entry) start = {0};
    if (pass->source->has_single_writer)
        TRY(log_list(from, number, NULL, &listing, NULL));
    status result = log_read_listed(from, &listing, number, &start);
    if (is_missing_or_damaged(result))
        return failure(ERR_DAMAGED, "the source's journal is broken: %s. Run: reed recover",
                       status_message());
    TRY(result);
    return image_of_start(&start, out);
}

static STATUS add_start_image(copier *c) {
    mirror_pass *pass = c->pass;
    copy_job job = {
        .kind = COPY_IMAGE_PART, .from = pass->from[CURRENT_NAMING], .to = pass->to[CURRENT_NAMING]};
    TRY(find_start_image(pass, &job.image));
    for (job.part = 0; job.part < job.image.parts; job.part++) {
        for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++)
            job.names[copy] = image_part_name(&job.image, job.part, copy);
        TRY(find_needs_of_pair(pass, &job));
        TRY(copier_add(c, &job));
    }
    return OK;
}

static STATUS copy_all_contents(mirror_pass *pass) {
    SCOPED(copier) c = {.pass = pass};
    uint64_t bytes = 0;
    TRY(add_start_image(&c));
    TRY(add_small_files(&c, SPARE_COPY));
    TRY(add_blobs(pass, &c, &bytes));
    return copier_finish(&c);
}

status copy_contents(mirror_pass *pass) {
    diskmap_free(&pass->wanted);
    pass->wanted = (diskmap){0};
    uint64_t total = 0;
    TRY(add_blobs(pass, NULL, &total));
    progress_begin("mirroring", total, true);
    status result = copy_all_contents(pass);
    progress_end();
    return result;
}

/* An update that was cut short may have left entries beyond the head, and the source may have been put back
 * since. So those are all put again. */
static STATUS add_entry(copier *c, entry_naming naming, const listed_entry *entry) {
    mirror_pass *pass = c->pass;
    copy_job job = {
        .kind = COPY_ENTRY,
        .from = pass->from[naming],
        .to = pass->to[naming],
        .entry = *entry,
        .is_optional =
            entry->number<pass->position.line.start, .takes_only_source = entry->number> pass->head.entry};
    for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++)
        job.names[copy] = log_name(job.to, entry->number, &entry->hash, copy);
    TRY(find_needs_of_pair(pass, &job));
    if (job.takes_only_source)
        job.needs[FIRST_COPY] = job.needs[SECOND_COPY] = NEED_PUT;
    return copier_add(c, &job);
}

/* The line has no gaps, so its entries are wanted whether or not the listing shows them. */
static STATUS add_entries(copier *c, entry_naming naming) {
    const journal_position *position = &c->pass->position;
    uint32_t last = naming == CURRENT_NAMING ? position->number : position->line.start - 1;
    uint32_t next_of_line = position->line.start;
    AUTO_FREE entry_listing listing = {0};
    if (last)
        TRY(log_list(c->pass->from[naming], 0, NULL, &listing, NULL));
    vec_each (entry, &listing) {
        for (; next_of_line < entry->number && next_of_line <= last; next_of_line++)
            TRY(add_entry(c, naming, &(listed_entry){.number = next_of_line}));
        if (entry->number <= last)
            TRY(add_entry(c, naming, entry));
        next_of_line = GREATER(next_of_line, entry->number + 1);
    }
    for (; next_of_line <= last; next_of_line++)
        TRY(add_entry(c, naming, &(listed_entry){.number = next_of_line}));
    return OK;
}

/* With a single writer such a leftover has a name of its own, and would pass for a fork. */
static status remove_if_rival(mirror_pass *pass, const char *name, uint64_t size, void *context) {
    (void)size;
    (void)context;
    parsed_name parsed = layout_parse(name);
    bool is_wanted = true;
    if (parsed.kind == BLOB_HASHED_ENTRY && parsed.number > pass->head.entry &&
        parsed.number <= pass->position.number)
        TRY(diskmap_get(&pass->wanted, span_text(name), NULL, &is_wanted));
    if (is_wanted)
        return OK;
    TRY(store_remove(pass->target->home, name));
    return target_note_removed(pass, name);
}

status copy_journal(mirror_pass *pass) {
    SCOPED(copier) c = {.pass = pass};
    for (entry_naming naming = EARLIER_NAMING; naming < NAMING_COUNT; naming++)
        TRY(add_entries(&c, naming));
    TRY(copier_finish(&c));
    if (pass->has_new_failure || pass->lacks_journal)
        return OK;
    if (pass->source->has_single_writer)
        TRY(target_each(pass, remove_if_rival, NULL));
    TRY(add_small_files(&c, OWN_COPY));
    return copier_finish(&c);
}

typedef struct {
    uint64_t bytes; /* of the checkpoint that the head names */
    bool is_damaged;
} checkpoint_survey;

static status survey_checkpoint(mirror_pass *pass, const char *name, uint64_t size, void *context) {
    checkpoint_survey *survey = context;
    parsed_name part = layout_parse(name);
    if (part.kind != BLOB_CHECKPOINT)
        return OK;
    if (part.number == pass->head.checkpoint)
        survey->bytes += size;
    status result = pass->plan->verify ? image_verify_checksum(pass->to[CURRENT_NAMING], name) : OK;
    if (!is_missing_or_damaged(result))
        return result;
    survey->is_damaged = true;
    return store_remove(pass->target->home, name);
}

static status forget_checkpoint(mirror_pass *pass, const char *name, uint64_t size, void *context) {
    (void)size;
    (void)context;
    return layout_is_under(name, BLOB_CHECKPOINT) ? target_note_removed(pass, name) : OK;
}

static status note_checkpoint(void *pass, const store_item *item) {
    return target_note_put(pass, item->name, item->size);
}

status make_mirror_checkpoint(mirror_pass *pass, uint32_t *entry) {
    checkpoint_survey survey = {0};
    TRY(target_each(pass, survey_checkpoint, &survey));
    *entry = pass->head.checkpoint;
    uint64_t backlog = pass->position.number - *entry;
    bool is_usable = survey.bytes && !survey.is_damaged && *entry >= pass->position.line.start;
    if (is_usable && (backlog < LEAST_ENTRIES_PER_CHECKPOINT || backlog * BYTES_PER_ENTRY < survey.bytes))
        return OK;
    TRY(journal_checkpoint(pass->to[CURRENT_NAMING]));
    *entry = pass->position.number;
    TRY(target_each(pass, forget_checkpoint, NULL));
    return store_list(pass->target->home, layout_prefix(BLOB_CHECKPOINT, NULL).s, note_checkpoint, pass);
}
