#include "store/aws_profile.h"

#include "base/file.h"
#include "base/text.h"

#include <strings.h>

typedef enum { SECTION_OTHER, SECTION_WANTED, SECTION_INHERITED } section_kind;

typedef struct {
    aws_file_kind kind;
    const char *wanted;
    section_kind section;
    /* A setting without a value, such as "s3 =", opens a block. The lines that are indented further belong to
     * it, and not to the profile. */
    bool in_block;
    size_t block_indent;
} parser;

void aws_profile_free(aws_profile *p) {
    buf_free(&p->text);
    free(p->own.at);
    free(p->inherited.at);
}

static bool is_wanted(const parser *p, char *title) {
    if (p->kind == AWS_CREDENTIALS || strcmp(title, "default") == 0)
        return strcmp(title, p->wanted) == 0;
    if (!starts_with(title, "profile ") && !starts_with(title, "profile\t"))
        return false;
    char *name = text_trim(title + strlen("profile"));
    size_t length = strlen(name);
    if (length >= 2 && strchr("\"'", name[0]) && name[length - 1] == name[0]) {
        name[length - 1] = 0;
        name++;
    }
    return strcmp(name, p->wanted) == 0;
}

/* Anything may follow the closing bracket. */
static void read_heading(parser *p, char *line, aws_profile *out) {
    char *rest = line + 1;
    char *title = strsep(&rest, "]");
    if (rest && is_wanted(p, title)) {
        p->section = SECTION_WANTED;
        out->found = true;
    } else if (rest && strcmp(title, "DEFAULT") == 0) {
        p->section = SECTION_INHERITED;
    } else {
        p->section = SECTION_OTHER;
    }
}

/* Only a whole line can be a comment, since a secret may hold # or ;. */
static void read_line(parser *p, char *line, aws_profile *out) {
    size_t indent = strspn(line, " \t");
    line = text_trim(line);
    if (!*line || *line == '#' || *line == ';')
        return;
    if (p->in_block && indent > p->block_indent)
        return;
    p->in_block = false;
    if (*line == '[') {
        read_heading(p, line, out);
        return;
    }
    char *name = strsep(&line, "=:");
    if (!line)
        return;
    aws_setting setting = {.name = text_trim(name), .value = text_trim(line)};
    if (!*setting.value) {
        p->in_block = true;
        p->block_indent = indent;
    }
    if (p->section == SECTION_WANTED)
        vec_add(&out->own, setting);
    else if (p->section == SECTION_INHERITED)
        vec_add(&out->inherited, setting);
}

status aws_profile_read(const char *path, aws_file_kind kind, const char *name, aws_profile *out) {
    out->text.secret = true;
    TRY(file_read(path, MIB, &out->text));
    TRY(text_normalize(&out->text, path));
    parser p = {.kind = kind, .wanted = name};
    for (char *rest = buf_string(&out->text); rest;)
        read_line(&p, strsep(&rest, "\n"), out);
    return OK;
}

const char *aws_profile_get(const aws_profile *p, const char *name) {
    vec_each (setting, &p->own)
        if (strcasecmp(setting->name, name) == 0)
            return setting->value;
    vec_each (setting, &p->inherited)
        if (strcasecmp(setting->name, name) == 0)
            return setting->value;
    return NULL;
}
