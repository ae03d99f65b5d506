/* Decides what becomes of each member of an archive.
 *
 * A marker may come after the members that it excludes, and a hard link after the excluded member that has
 * its contents. So an archive in a file is read up to three times: for the markers, for the members, and for
 * the contents that links turned out to need. A pipe is read once. All that a marker might exclude is then
 * uploaded, and the sorter leaves it out. */
#include "client/backup/tar.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources.h"
#include "client/backup/tar_markers.h"
#include "client/backup/tar_note.h"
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
    feed *feed;
    const backup_options *options;
    backup_report *report;
    const char *name;
    int fd;
    struct stat opened;
    off_t start; /* of the archive in its file, or -1 if it cannot be read again */
    size_t passes;
    tar_ending ending;
    buf root;            /* the path of --as, or nothing for "/" */
    patterns exclusions; /* borrowed from the options */
    tar_markers markers;
    diskmap unread; /* from a path to its unread_contents */
    diskmap needed; /* the numbers of the members whose contents a hard link needs after all */
    bool has_needed;

    tar_input *input;
    tar_header header;
    tar_member member;
} tar_reader;

static void tar_reader_free(tar_reader *t) {
    close_pointee(&t->fd);
    buf_free(&t->root);
    free(t->exclusions.at);
    tar_markers_free(&t->markers);
    diskmap_free(&t->unread);
    diskmap_free(&t->needed);
    tar_member_free(&t->member);
}

static bool can_read_again(const tar_reader *t) {
    return t->start >= 0;
}

static STATUS check_unchanged(const tar_reader *t) {
    struct stat now;
    if (fstat(t->fd, &now) != 0)
        return failure_errno("cannot read %s", t->name);
    if (now.st_size != t->opened.st_size || now.st_mtim.tv_sec != t->opened.st_mtim.tv_sec ||
        now.st_mtim.tv_nsec != t->opened.st_mtim.tv_nsec)
        return failure(ERR_FAILED, "no snapshot was made, because %s changed while it was read", t->name);
    return OK;
}

static STATUS each_member(tar_reader *t, status (*visit)(tar_reader *t)) {
    OWNED(tar_input) input = NULL;
    bool again = t->passes++ > 0;
    if (again && lseek(t->fd, t->start, SEEK_SET) < 0)
        return failure_errno("cannot read %s again", t->name);
    TRY(tar_input_open(t->fd, t->name, &input));
    t->input = input;
    TRY(tar_input_next(input, &t->header));
    if (!t->header.parsed)
        return failure(ERR_FAILED, "no snapshot was made, because %s holds no files", t->name);
    while (t->header.parsed) {
        tar_member_read(&t->header, buf_span(&t->root), &t->member);
        TRY(visit(t));
        TRY(tar_input_next(input, &t->header));
    }
    t->ending = tar_input_ending(input);
    return again ? check_unchanged(t) : OK;
}

static STATUS send_note(tar_reader *t, const tar_note *note) {
    TRY(tar_note_begin(t->feed, note));
    return feed_end(t->feed, END_WHOLE);
}

static STATUS send_with_contents(tar_reader *t, const tar_note *note) {
    TRY(tar_note_begin(t->feed, note));
    for (tar_piece next;;) {
        TRY(tar_input_read(t->input, &next));
        if (!next.hole && !next.bytes.n)
            return feed_end(t->feed, END_WHOLE);
        TRY(feed_hole(t->feed, next.hole));
        TRY(feed_bytes(t->feed, next.bytes));
        t->report->bytes_read += next.bytes.n;
    }
}

static tar_note note_of_member(const tar_reader *t, tar_note_kind kind) {
    const tar_member *m = &t->member;
    return (tar_note){.kind = kind,
                      .path = buf_span(&m->path),
                      .number = t->header.number,
                      .is_link = m->is_link,
                      .link = buf_span(&m->link),
                      .e = m->e};
}

static STATUS get_unread(tar_reader *t, span path, unread_contents *out) {
    SCOPED(buf) value = {0};
    bool found;
    TRY(diskmap_get(&t->unread, path, &value, &found));
    *out = (unread_contents){0};
    if (found)
        memcpy(out, value.p, sizeof *out);
    return OK;
}

/* For the current member's path, at which an earlier member may have left some. */
static STATUS set_unread(tar_reader *t, unread_contents contents) {
    unread_contents earlier;
    span path = buf_span(&t->member.path);
    TRY(get_unread(t, path, &earlier));
    return contents.number || earlier.number ? diskmap_put(&t->unread, path, SPAN_OF(contents)) : OK;
}

/* `why` is NULL for a member that is excluded anyway. */
static STATUS skip_member(tar_reader *t, const char *why) {
    tar_member *m = &t->member;
    if (why) {
        const char *given = archive_entry_pathname(t->header.parsed);
        warning("skipped %s: %s", given ? given : "a member", why);
        t->report->problems++;
    }
    /* No member can have this name, so it only makes the last directory that is known partial. */
    if (m->path_is_cut)
        path_push(&m->path, span_text(".."));
    TRY(set_unread(t, (unread_contents){0}));
    return send_note(t, &(tar_note){.kind = NOTE_SKIPPED, .path = buf_span(&m->path)});
}

static STATUS leave_out_member(tar_reader *t, unread_contents contents) {
    tar_note note = note_of_member(t, NOTE_LEFT_OUT);
    TRY(set_unread(t, contents));
    return send_note(t, &note);
}

static STATUS keep_member(tar_reader *t) {
    tar_member *m = &t->member;
    if (m->acl_is_cut) {
        warning("the ACL of %s is not kept whole: it names someone whom this machine does not know, or is "
                "not a POSIX ACL",
                path_text(&m->path));
        t->report->problems++;
    }
    tar_note note = note_of_member(t, NOTE_MEMBER);
    TRY(set_unread(t, (unread_contents){0}));
    return m->size ? send_with_contents(t, &note) : send_note(t, &note);
}

static STATUS keep_link_to_unread(tar_reader *t, unread_contents contents) {
    if (!can_read_again(t))
        return skip_member(t,
                           "it is a hard link to a file that is excluded, and a pipe cannot be read again");
    t->has_needed = true;
    TRY(diskmap_put(&t->needed, SPAN_OF(contents.number), (span){0}));
    return keep_member(t);
}

static STATUS is_excluded(tar_reader *t, uint64_t size, bool *excluded) {
    const backup_options *o = t->options;
    buf *path = &t->member.path;
    *excluded =
        (o->size_limit && size > o->size_limit) || patterns_match(&t->exclusions, path_text(path), NULL);
    return *excluded ? OK : tar_markers_exclude(&t->markers, buf_span(path), excluded);
}

static status look_for_markers(tar_reader *t) {
    return tar_markers_see(&t->markers, t->input, &t->member, t->root.n);
}

static status take_member(tar_reader *t) {
    const tar_member *m = &t->member;
    unread_contents contents = {0};
    bool excluded;
    if (t->markers.wanted.n && !can_read_again(t))
        TRY(look_for_markers(t));
    if (t->header.raw.sets_defaults) {
        warning("%s has a global header with an owner or a time, which is not applied to its members",
                t->name);
        t->report->problems++;
    }
    if (m->path_is_cut)
        return skip_member(t, m->fault);
    if (m->is_link)
        TRY(get_unread(t, buf_span(&m->link), &contents));
    else if (m->size)
        contents = (unread_contents){.number = t->header.number, .size = m->size};
    TRY(is_excluded(t, contents.size, &excluded));
    if (m->fault)
        return skip_member(t, excluded ? NULL : m->fault);
    if (excluded)
        return leave_out_member(t, contents);
    if (m->is_link && contents.number)
        return keep_link_to_unread(t, contents);
    return keep_member(t);
}

static status take_needed_contents(tar_reader *t) {
    bool needed;
    TRY(diskmap_get(&t->needed, SPAN_OF(t->header.number), NULL, &needed));
    return needed ? send_with_contents(t, &(tar_note){.kind = NOTE_CONTENTS, .number = t->header.number})
                  : OK;
}

static STATUS send_late_markers(tar_reader *t) {
    SCOPED(buf) path = {0};
    TRY(tar_markers_settle(&t->markers));
    if (t->markers.count && t->options->dry_run)
        warning("%s cannot be read twice, so these figures include all that is in the %" PRIu64
                " marked %s, which a backup would leave out",
                t->name, t->markers.count, t->markers.count == 1 ? "directory" : "directories");
    for (bool found;;) {
        TRY(tar_markers_next(&t->markers, &path, &found));
        if (!found)
            return OK;
        TRY(send_note(t, &(tar_note){.kind = NOTE_MARKER, .path = buf_span(&path)}));
    }
}

/* Data after the end may be members that follow a stretch of damage, while white space can hide none. */
static STATUS report_ending(tar_reader *t) {
    const tar_ending *end = &t->ending;
    if (!end->has_end_block) {
        warning("%s has no end block, so it may have been cut short between two members", t->name);
        t->report->problems++;
    }
    if (end->after.size) {
        warning("ignored %s after the end of the archive in %s", format_size(end->after.size).s, t->name);
        t->report->problems++;
    }
    if (!end->has_end_block || end->after.has_data)
        return send_note(t, &(tar_note){.kind = NOTE_CUT});
    return OK;
}

static STATUS set_root(tar_reader *t, const char *as) {
    AUTO_FREE char *rooted = path_rooted(as);
    const char *fault = tar_path_append(&t->root, rooted);
    if (fault)
        return failure(ERR_USAGE, "nothing can be recorded under the path of --as: %s", fault);
    return send_note(t, &(tar_note){.kind = NOTE_ROOT, .path = span_text(rooted)});
}

static STATUS open_archive(tar_reader *t, const char *file) {
    bool piped = strcmp(file, "-") == 0;
    t->name = piped ? "standard input" : file;
    t->fd = piped ? dup(STDIN_FILENO) : open(file, O_RDONLY | O_CLOEXEC);
    if (t->fd < 0 || fstat(t->fd, &t->opened) != 0)
        return failure_errno("cannot open %s", t->name);
    t->start = S_ISREG(t->opened.st_mode) ? lseek(t->fd, 0, SEEK_CUR) : -1;
    return OK;
}

status feed_tar(feed *f, const backup_options *options, backup_report *report) {
    SCOPED(tar_reader) t = {.feed = f, .options = options, .report = report, .fd = -1};
    TRY(tar_markers_init(&t.markers, options));
    if (options->as)
        TRY(set_root(&t, options->as));
    t.exclusions = exclusions_for(options, path_text(&t.root));
    TRY(open_archive(&t, options->paths.at[0]));
    if (t.markers.wanted.n && can_read_again(&t)) {
        TRY(each_member(&t, look_for_markers));
        TRY(tar_markers_settle(&t.markers));
    }
    TRY(each_member(&t, take_member));
    if (t.has_needed)
        TRY(each_member(&t, take_needed_contents));
    if (!can_read_again(&t))
        TRY(send_late_markers(&t));
    return report_ending(&t);
}
