/* Decides what becomes of each member of an archive.
 *
 * A marker may come after the members that it excludes, and a hard link after the excluded member that has
 * its contents. So an archive in a file is read up to three times: for the markers, for the members, and for
 * the contents that links turned out to need. A pipe is read once. All that a marker might exclude is then
 * uploaded, and the sorter leaves it out. */
#include "client/backup/sources/tar/reader.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources/exclusions.h"
#include "client/backup/sources/tar/markers.h"
#include "client/backup/sources/tar/note.h"
#include "client/read/walk.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

/* The contents of a file that was left out. */
typedef struct {
    uint64_t number; /* of the member that has them, or 0 for none */
    uint64_t size;
} unread_contents;

typedef struct {
    pipeline *to;
    const backup_options *options;
    backup_report *report;
    byte_input input;
    int own_fd; /* of a file that was opened here, or -1 */
    struct stat opened;
    off_t start; /* of the archive in its file, or -1 if it cannot be read again */
    bool has_been_read;
    tar_ending ending;
    buf root;            /* the path of --as, or nothing for "/" */
    patterns exclusions; /* borrowed from the options */
    tar_markers markers;
    diskmap unread; /* from a path to its unread_contents */
    diskmap needed; /* the numbers of the members whose contents a hard link needs after all */
    bool has_needed;

    /* The pass that is under way, and its current member. */
    tar_input *members;
    tar_header header;
    tar_member member;
} tar_reader;

static void tar_reader_free(tar_reader *tar) {
    close_pointee(&tar->own_fd);
    buf_free(&tar->root);
    free(tar->exclusions.at);
    tar_markers_free(&tar->markers);
    diskmap_free(&tar->unread);
    diskmap_free(&tar->needed);
    tar_member_free(&tar->member);
}

static bool can_read_again(const tar_reader *tar) {
    return tar->start >= 0;
}

static STATUS check_unchanged(const tar_reader *tar) {
    struct stat now;
    if (fstat(tar->input.fd, &now) != 0)
        return failure_errno("cannot read %s", tar->input.name);
    if (now.st_size != tar->opened.st_size || now.st_mtim.tv_sec != tar->opened.st_mtim.tv_sec ||
        now.st_mtim.tv_nsec != tar->opened.st_mtim.tv_nsec)
        return failure(ERR_FAILED, "no snapshot was made, because %s changed while it was read",
                       tar->input.name);
    return OK;
}

static STATUS each_member(tar_reader *tar, status (*visit)(tar_reader *tar)) {
    OWNED(tar_input) input = NULL;
    bool again = tar->has_been_read;
    tar->has_been_read = true;
    if (again && lseek(tar->input.fd, tar->start, SEEK_SET) < 0)
        return failure_errno("cannot read %s again", tar->input.name);
    TRY(tar_input_open(&tar->input, &input));
    tar->members = input;
    TRY(tar_input_next(input, &tar->header));
    if (!tar->header.parsed)
        return failure(ERR_FAILED, "no snapshot was made, because %s holds no files", tar->input.name);
    while (tar->header.parsed) {
        tar_member_read(&tar->header, buf_span(&tar->root), &tar->member);
        TRY(visit(tar));
        TRY(tar_input_next(input, &tar->header));
    }
    tar->ending = tar_input_ending(input);
    return again ? check_unchanged(tar) : OK;
}

static STATUS send_note(tar_reader *tar, const tar_note *note) {
    TRY(tar_note_begin(tar->to, note));
    return pipeline_end_entry(tar->to, END_WHOLE);
}

static STATUS send_with_contents(tar_reader *tar, const tar_note *note) {
    TRY(tar_note_begin(tar->to, note));
    for (tar_piece next;;) {
        TRY(tar_input_read(tar->members, &next));
        if (!next.hole && !next.bytes.n)
            return pipeline_end_entry(tar->to, END_WHOLE);
        TRY(pipeline_add_hole(tar->to, next.hole));
        TRY(pipeline_add_bytes(tar->to, next.bytes));
        tar->report->bytes_read += next.bytes.n;
    }
}

static tar_note note_of_member(const tar_reader *tar, tar_note_kind kind) {
    const tar_member *m = &tar->member;
    return (tar_note){.kind = kind,
                      .path = buf_span(&m->path),
                      .number = tar->header.number,
                      .is_link = m->is_link,
                      .link = buf_span(&m->link),
                      .e = m->e};
}

static STATUS get_unread(tar_reader *tar, span path, unread_contents *out) {
    SCOPED(buf) value = {0};
    bool found;
    TRY(diskmap_get(&tar->unread, path, &value, &found));
    *out = (unread_contents){0};
    if (found)
        memcpy(out, value.p, sizeof *out);
    return OK;
}

/* Notes them for the current member's path. That replaces whatever an earlier member with this path left
 * unread. */
static STATUS set_unread(tar_reader *tar, unread_contents contents) {
    unread_contents earlier;
    span path = buf_span(&tar->member.path);
    TRY(get_unread(tar, path, &earlier));
    if (!contents.number && !earlier.number)
        return OK;
    return diskmap_put(&tar->unread, path, SPAN_OF(contents));
}

/* `why` is NULL for a member that is excluded anyway. */
static STATUS skip_member(tar_reader *tar, const char *why) {
    tar_member *m = &tar->member;
    if (why) {
        const char *given = archive_entry_pathname(tar->header.parsed);
        report_skipped(tar->report, given, ERR_FAILED, "skipped %s: %s", given ? given : "a member", why);
    }
    /* No member can have this name, so it only makes the last directory that is known partial. */
    if (m->has_bad_path)
        path_push(&m->path, span_text(".."));
    TRY(set_unread(tar, (unread_contents){0}));
    tar_note note = {
        .kind = NOTE_SKIPPED, .path = buf_span(&m->path), .number = why ? tar->header.number : 0};
    return send_note(tar, &note);
}

static STATUS leave_out_member(tar_reader *tar, unread_contents contents) {
    tar_note note = note_of_member(tar, NOTE_LEFT_OUT);
    TRY(set_unread(tar, contents));
    return send_note(tar, &note);
}

static STATUS keep_member(tar_reader *tar) {
    tar_member *m = &tar->member;
    if (m->acl_is_incomplete) {
        const char *path = path_text(&m->path);
        report_flawed(
            tar->report, path,
            "the ACL of %s is not kept whole: it names someone whom this machine does not know, or is "
            "not a POSIX ACL",
            path);
    }
    tar_note note = note_of_member(tar, NOTE_MEMBER);
    TRY(set_unread(tar, (unread_contents){0}));
    if (m->size)
        return send_with_contents(tar, &note);
    return send_note(tar, &note);
}

static STATUS keep_link_to_unread(tar_reader *tar, unread_contents contents) {
    if (!can_read_again(tar))
        return skip_member(tar,
                           "it is a hard link to a file that is excluded, and a pipe cannot be read again");
    tar->has_needed = true;
    TRY(diskmap_put(&tar->needed, SPAN_OF(contents.number), (span){0}));
    return keep_member(tar);
}

static STATUS is_excluded(tar_reader *tar, uint64_t size, bool *excluded) {
    const backup_options *options = tar->options;
    buf *path = &tar->member.path;
    bool is_too_large = options->size_limit && size > options->size_limit;
    *excluded = is_too_large || patterns_match(&tar->exclusions, path_text(path), NULL);
    return *excluded ? OK : tar_markers_exclude(&tar->markers, buf_span(path), excluded);
}

static status look_for_markers(tar_reader *tar) {
    return tar_markers_add_member(&tar->markers, tar->members, &tar->member, tar->root.n);
}

static status take_member(tar_reader *tar) {
    const tar_member *m = &tar->member;
    unread_contents contents = {0};
    bool excluded;
    if (tar->markers.wanted.n && !can_read_again(tar))
        TRY(look_for_markers(tar));
    if (tar->header.raw.sets_defaults)
        report_flawed(tar->report, NULL,
                      "%s has a global header with an owner or a time, which is not applied to its members",
                      tar->input.name);
    if (m->has_bad_path)
        return skip_member(tar, m->defect);
    if (m->is_link)
        TRY(get_unread(tar, buf_span(&m->link), &contents));
    else if (m->size)
        contents = (unread_contents){.number = tar->header.number, .size = m->size};
    TRY(is_excluded(tar, contents.size, &excluded));
    if (m->defect)
        return skip_member(tar, excluded ? NULL : m->defect);
    if (excluded)
        return leave_out_member(tar, contents);
    if (m->is_link && contents.number)
        return keep_link_to_unread(tar, contents);
    return keep_member(tar);
}

static status take_needed_contents(tar_reader *tar) {
    bool needed;
    TRY(diskmap_get(&tar->needed, SPAN_OF(tar->header.number), NULL, &needed));
    if (!needed)
        return OK;
    return send_with_contents(tar, &(tar_note){.kind = NOTE_CONTENTS, .number = tar->header.number});
}

static STATUS send_late_markers(tar_reader *tar) {
    SCOPED(buf) path = {0};
    TRY(tar_markers_finish(&tar->markers));
    if (tar->markers.count && tar->options->dry_run)
        warning("%s cannot be read twice, so these figures include all that is in the %" PRIu64
                " marked %s, which a backup would leave out",
                tar->input.name, tar->markers.count, tar->markers.count == 1 ? "directory" : "directories");
    for (bool found;;) {
        TRY(tar_markers_next(&tar->markers, &path, &found));
        if (!found)
            return OK;
        TRY(send_note(tar, &(tar_note){.kind = NOTE_MARKER, .path = buf_span(&path)}));
    }
}

/* Data after the end may be members that follow a stretch of damage, while white space can hide none. */
static STATUS report_ending(tar_reader *tar) {
    const tar_ending *end = &tar->ending;
    if (!end->has_end_block)
        report_flawed(tar->report, NULL,
                      "%s has no end block, so it may have been cut short between two members",
                      tar->input.name);
    if (end->after.size)
        report_flawed(tar->report, NULL, "ignored %s after the end of the archive in %s",
                      format_size(end->after.size).s, tar->input.name);
    if (!end->has_end_block || end->after.has_data)
        return send_note(tar, &(tar_note){.kind = NOTE_TRUNCATED});
    return OK;
}

static STATUS set_root(tar_reader *tar, const char *record_as) {
    AUTO_FREE char *rooted = path_rooted(record_as);
    const char *defect = tar_path_append(&tar->root, rooted);
    if (defect)
        return failure(ERR_USAGE, "nothing can be recorded under the path of --as: %s", defect);
    return send_note(tar, &(tar_note){.kind = NOTE_ROOT, .path = span_text(rooted)});
}

static STATUS open_archive(tar_reader *tar) {
    const char *file = tar->options->archive_file;
    tar->input = tar->options->input;
    if (file) {
        tar->own_fd = open(file, O_RDONLY | O_CLOEXEC);
        tar->input = (byte_input){.name = file, .fd = tar->own_fd};
    }
    if (tar->input.read)
        return OK;
    if (tar->input.fd < 0 || fstat(tar->input.fd, &tar->opened) != 0)
        return failure_errno("cannot open %s", tar->input.name);
    if (S_ISREG(tar->opened.st_mode))
        tar->start = lseek(tar->input.fd, 0, SEEK_CUR);
    return OK;
}

status tar_read_archive(const backup_options *options, pipeline *to, backup_report *report) {
    SCOPED(tar_reader) tar = {.to = to, .options = options, .report = report, .own_fd = -1, .start = -1};
    TRY(tar_markers_init(&tar.markers, options));
    if (options->record_as)
        TRY(set_root(&tar, options->record_as));
    tar.exclusions = exclusions_for(options, path_text(&tar.root));
    TRY(open_archive(&tar));
    if (tar.markers.wanted.n && can_read_again(&tar)) {
        TRY(each_member(&tar, look_for_markers));
        TRY(tar_markers_finish(&tar.markers));
    }
    TRY(each_member(&tar, take_member));
    if (tar.has_needed)
        TRY(each_member(&tar, take_needed_contents));
    if (!can_read_again(&tar))
        TRY(send_late_markers(&tar));
    return report_ending(&tar);
}
