/* The man pages: one for reed, and one for each command. */
#include "base/file.h"
#include "cli/help.h"

#include <fcntl.h>
#include <unistd.h>

/* Appends a line of text, escaped for roff. */
static void roff(buf *page, const char *text) {
    for (const char *c = text; *c; c++) {
        bool starts_line = c == text || c[-1] == '\n';
        if (starts_line && (*c == '.' || *c == '\''))
            buf_printf(page, "\\&");
        if (*c == '-')
            buf_printf(page, "\\-");
        else if (*c == '\'')
            buf_printf(page, "\\(aq");
        else if (*c == '\\')
            buf_printf(page, "\\e");
        else
            buf_u8(page, (uint8_t)*c);
    }
    buf_u8(page, '\n');
}

static void section(buf *page, const char *title, const char *text) {
    buf_printf(page, ".SH %s\n", title);
    if (text)
        roff(page, text);
}

static void item(buf *page, const char *term, const char *text) {
    buf_printf(page, ".TP\n.B ");
    roff(page, term);
    roff(page, text);
}

static void describe_flags(buf *page, const flag *list) {
    if (list)
        section(page, "OPTIONS", NULL);
    each_flag (f, list) {
        const char letter[] = {'-', f->letter, ',', ' ', 0};
        AUTO_FREE char *term =
            xprintf("%s--%s %s", f->letter ? letter : "", f->name, f->value ? f->value : "");
        item(page, term, f->help);
    }
}

static char *page_name(const command *c) {
    char *name = xprintf("reed-%s", c->name);
    char *space = strchr(name, ' ');
    if (space)
        *space = '-';
    return name;
}

static void start_page(buf *page, const char *name, const char *purpose, const char *synopsis) {
    AUTO_FREE char *line = xprintf("%s - %s", name, purpose);
    buf_printf(page, ".TH %s 1 \"\" \"reed %s\" \"User Commands\"\n", name, REED_VERSION);
    section(page, "NAME", line);
    section(page, "SYNOPSIS", synopsis);
}

static STATUS save_page(const char *directory, const char *name, const buf *page) {
    AUTO_FREE char *path = xprintf("%s/%s.1", directory, name);
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    if (fd < 0)
        return failure_errno("cannot create %s", path);
    bool is_written = write_fully(fd, buf_span(page), -1);
    if (close(fd) != 0 || !is_written)
        return failure_errno("cannot write %s", path);
    return OK;
}

static STATUS write_command_page(const char *directory, const command *c) {
    SCOPED(buf) page = {0};
    AUTO_FREE char *name = page_name(c);
    AUTO_FREE char *synopsis = xprintf("reed %s %s [FLAGS]", c->name, c->arguments);
    start_page(&page, name, c->purpose, synopsis);
    section(&page, "DESCRIPTION", c->details ? c->details : c->purpose);
    describe_flags(&page, c->flags);
    section(&page, "EXAMPLES", NULL);
    buf_printf(&page, ".nf\n");
    roff(&page, c->examples);
    buf_printf(&page, ".fi\n");
    section(&page, "SEE ALSO", "reed(1), for the flags of every command and the exit codes.");
    return save_page(directory, name, &page);
}

status write_man_pages(const char *directory) {
    SCOPED(buf) page = {0};
    TRY(make_directories(directory, 0755));
    start_page(&page, "reed", "encrypted, deduplicating backups for teams", "reed COMMAND [FLAGS]");
    section(
        &page, "DESCRIPTION",
        "Many members share one repository, and identical data is stored once. Snapshots lie in vaults, each "
        "with a policy that says who may read it. A vault's keys can be replaced without uploading its data "
        "again. Each command has a page of its own, such as reed-backup(1) and reed-user-add(1).");
    section(&page, "COMMANDS", NULL);
    each_command (c) {
        item(&page, c->name, c->purpose);
        TRY(write_command_page(directory, c));
    }
    describe_flags(&page, global_flags);
    section(&page, "EXIT STATUS", exit_codes);
    section(&page, "FILES", NULL);
    item(&page, "$XDG_CONFIG_HOME/reed/identity", "The default identity.");
    item(&page, "$XDG_CACHE_HOME/reed", "What has been backed up from here. It may be deleted.");
    item(&page, "$XDG_STATE_HOME/reed",
         "The newest roster and key records seen, by which a rollback is noticed.");
    return save_page(directory, "reed", &page);
}
