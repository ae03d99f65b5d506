#include "cli/help.h"

#include "base/text.h"

enum { WIDTH = 100, FLAG_COLUMN = 36 };

const char exit_codes[] =
    "0 done, 1 failed, 2 wrong usage, 3 done but some files were skipped or changed while "
    "read, 4 access denied, 5 damaged or forged data, 10 no repository there, 12 wrong "
    "passphrase, 130 interrupted.";

/* Prints the text in lines that start at column `indent`, where the cursor is. */
static void wrap(FILE *to, const char *text, int indent) {
    int column = indent;
    for (const char *word = text; *word; word += strspn(word, " ")) {
        int length = (int)strcspn(word, " ");
        if (column > indent && column + length >= WIDTH) {
            fprintf(to, "\n%*s", indent, "");
            column = indent;
        }
        if (column > indent)
            column += fprintf(to, " ");
        column += fprintf(to, "%.*s", length, word);
        word += length;
    }
    fputc('\n', to);
}

static void list_flags(FILE *to, const flag *list) {
    each_flag (f, list) {
        int column = 0;
        if (f->letter)
            column += fprintf(to, "  -%c, ", f->letter);
        else
            column += fprintf(to, "      ");
        column += fprintf(to, "--%s %s", f->name, f->value ? f->value : "");
        if (column >= FLAG_COLUMN)
            fprintf(to, "\n%*s", FLAG_COLUMN, "");
        else
            fprintf(to, "%*s", FLAG_COLUMN - column, "");
        wrap(to, f->help, FLAG_COLUMN);
    }
}

bool command_is_in_group(const command *c, const char *group) {
    return starts_with(c->name, group) && c->name[strlen(group)] == ' ';
}

bool help_has_group(const char *group) {
    each_command (c)
        if (command_is_in_group(c, group))
            return true;
    return false;
}

static void list_command(FILE *to, const command *c) {
    fprintf(to, "  %-22s%s\n", c->name, c->purpose);
}

static void list_group(FILE *to, const char *group) {
    fprintf(to, "Usage: reed %s COMMAND [FLAGS]\n\n", group);
    each_command (c)
        if (command_is_in_group(c, group))
            list_command(to, c);
    fprintf(to, "\nFor flags and examples: reed %s COMMAND --help\n", group);
}

void help_overview(FILE *to, const char *group) {
    if (group) {
        list_group(to, group);
        return;
    }
    fputs("reed: encrypted, deduplicating backups for teams\n\nUsage: reed COMMAND [FLAGS]\n", to);
    for (const chapter *part = chapters; part->title; part++) {
        fprintf(to, "\n%s:\n", part->title);
        for (const command *const *c = part->commands; *c; c++)
            list_command(to, *c);
    }
    fputs("\nFlags of every command:\n", to);
    list_flags(to, global_flags);
    fputs("\nExamples:\n"
          "  reed -r /srv/backup init\n"
          "  reed -r /srv/backup backup ~/work\n"
          "  reed -r /srv/backup restore latest --target /tmp/restored\n"
          "  reed backup --help\n\n",
          to);
    int indent = fprintf(to, "Exit codes: ");
    wrap(to, exit_codes, indent);
}

void help_command(const command *c) {
    printf("Usage: reed %s %s%s[FLAGS]\n\n%s.\n", c->name, c->arguments, *c->arguments ? " " : "",
           c->purpose);
    if (c->details) {
        putchar('\n');
        wrap(stdout, c->details, 0);
    }
    if (c->flags)
        puts("\nFlags:");
    list_flags(stdout, c->flags);
    puts("\nExamples:");
    for (const char *line = c->examples; *line; line += strspn(line, "\n")) {
        int length = (int)strcspn(line, "\n");
        printf("  %.*s\n", length, line);
        line += length;
    }
    puts("\nFor the flags of every command, such as --repo, --identity and --json: reed --help");
}
