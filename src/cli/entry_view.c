#include "cli/entry_view.h"

#include <sys/stat.h>

static const struct {
    char letter;
    const char *json_name;
} entry_types[] = {
    [REED_ENTRY_FILE] = {.letter = '-', .json_name = "file"},
    [REED_ENTRY_DIRECTORY] = {.letter = 'd', .json_name = "dir"},
    [REED_ENTRY_SYMLINK] = {.letter = 'l', .json_name = "symlink"},
    [REED_ENTRY_FIFO] = {.letter = 'p', .json_name = "fifo"},
    [REED_ENTRY_CHARACTER_DEVICE] = {.letter = 'c', .json_name = "chardev"},
    [REED_ENTRY_BLOCK_DEVICE] = {.letter = 'b', .json_name = "dev"},
    [REED_ENTRY_SOCKET] = {.letter = 's', .json_name = "socket"},
};

const char *entry_type_name(reed_entry_type type) {
    return entry_types[type].json_name;
}

json_t *entry_json(const reed_entry *entry) {
    json_t *fields = json_object();
    json_set_text(fields, "path", entry->path);
    json_set_text(fields, "name", entry->name);
    json_set_text(fields, "type", entry_types[entry->type].json_name);
    json_set_count(fields, "size", entry->size);
    json_set_count(fields, "mode", entry->mode);
    json_set_count(fields, "uid", entry->uid);
    json_set_count(fields, "gid", entry->gid);
    if (*entry->user)
        json_set_text(fields, "user", entry->user);
    if (*entry->group)
        json_set_text(fields, "group", entry->group);
    if (*entry->inode_flags)
        json_set_text(fields, "inode_flags", entry->inode_flags);
    json_set_time(fields, "mtime", entry->mtime.seconds, entry->mtime.nanoseconds);
    if (entry->type == REED_ENTRY_SYMLINK)
        json_set_text(fields, "target", entry->target);
    return fields;
}

/* A set-id or sticky bit takes the place of an x, and is a capital letter where there is none. */
static void show_special_bit(char *place, char with_x, char without_x) {
    if (*place == 'x')
        *place = with_x;
    else
        *place = without_x;
}

/* Such as "drwxr-sr-x". */
static phrase format_mode(const reed_entry *entry) {
    enum { PERMISSION_BITS = 9, OWNER_X = 3, GROUP_X = 6, OTHERS_X = 9 };
    phrase text = {.s = "?rwxrwxrwx"};
    text.s[0] = entry_types[entry->type].letter;
    for (unsigned bit = 0; bit < PERMISSION_BITS; bit++)
        if (!(entry->mode & (1u << bit)))
            text.s[PERMISSION_BITS - bit] = '-';
    if (entry->mode & S_ISUID)
        show_special_bit(&text.s[OWNER_X], 's', 'S');
    if (entry->mode & S_ISGID)
        show_special_bit(&text.s[GROUP_X], 's', 'S');
    if (entry->mode & S_ISVTX)
        show_special_bit(&text.s[OTHERS_X], 't', 'T');
    return text;
}

/* The caller frees it. */
static char *name_or_number(const char *name, uint32_t id) {
    return *name ? xstrdup(name) : xprintf("%" PRIu32, id);
}

void print_entry(const char *prefix, const reed_entry *entry, bool long_format) {
    if (!long_format) {
        print_line("%s%s", prefix, entry->path);
        return;
    }
    const char *arrow = entry->target[0] ? " -> " : "";
    AUTO_FREE char *user = name_or_number(entry->user, entry->uid);
    AUTO_FREE char *group = name_or_number(entry->group, entry->gid);
    print_line("%s%s %5s %5s %12" PRIu64 " %s %s%s%s", prefix, format_mode(entry).s, user, group, entry->size,
               format_local_time(entry->mtime.seconds).s, entry->path, arrow, entry->target);
}
