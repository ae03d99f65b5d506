#include "faults/file_tree.h"

#include "base/file.h"
#include "base/text.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

static void tree_file_free(tree_file *file) {
    free(file->path);
    buf_free(&file->bytes);
}

void file_tree_free(file_tree *tree) {
    vec_each (file, tree)
        tree_file_free(file);
    free(tree->at);
    *tree = (file_tree){0};
}

bool is_padding(const char *name) {
    return starts_with(name, "reserve") || strstr(name, "-ballast");
}

bool outlives_process(const char *name) {
    return !strstr(name, "-shm");
}

static void load_file(file_tree *tree, int parent, const char *name, const char *path);

static void load_children(file_tree *tree, int directory, const char *path) {
    DIR *listing = fdopendir(dup(directory));
    if (!listing)
        abort();
    for (const struct dirent *e; (e = readdir(listing));) {
        if (e->d_name[0] == '.' || !outlives_process(e->d_name))
            continue;
        AUTO_FREE char *child = xprintf("%s%s%s", path, *path ? "/" : "", e->d_name);
        load_file(tree, directory, e->d_name, child);
    }
    closedir(listing);
}

static void load_file(file_tree *tree, int parent, const char *name, const char *path) {
    struct stat st;
    AUTO_CLOSE int fd = openat(parent, name, O_RDONLY);
    if (fd < 0 || fstat(fd, &st) != 0)
        return;
    tree_file file = {.path = xstrdup(path), .is_directory = S_ISDIR(st.st_mode)};
    size_t size = (size_t)st.st_size;
    if (file.is_directory) {
        load_children(tree, fd, path);
    } else if (is_padding(name)) {
        file.padding = size;
    } else if (size) {
        ssize_t got = read_fully(fd, buf_room(&file.bytes, size), size, 0);
        require_memory(got >= 0);
        file.bytes.n = (size_t)got;
    }
    vec_add(tree, file);
}

static int compare_paths(const void *a, const void *b) {
    return strcmp(((const tree_file *)a)->path, ((const tree_file *)b)->path);
}

void file_tree_sort(file_tree *tree) {
    vec_sort(tree, compare_paths);
}

void file_tree_load(file_tree *tree, const char *root, const char *path) {
    AUTO_CLOSE int directory = open(root, O_RDONLY | O_DIRECTORY);
    require_memory(directory >= 0);
    if (*path)
        load_file(tree, directory, path, path);
    else
        load_children(tree, directory, "");
    file_tree_sort(tree);
}

void file_tree_remove(file_tree *tree, const char *prefix) {
    size_t kept = 0;
    vec_each (file, tree) {
        if (starts_with(file->path, prefix))
            tree_file_free(file);
        else
            tree->at[kept++] = *file;
    }
    tree->n = kept;
}

static bool has_same(const file_tree *tree, const tree_file *file) {
    const tree_file *own = tree->n ? bsearch(file, tree->at, tree->n, sizeof *file, compare_paths) : NULL;
    return own && own->is_directory == file->is_directory && own->padding == file->padding &&
           span_equal(buf_span(&own->bytes), buf_span(&file->bytes));
}

static void store_file(int root, const tree_file *file) {
    if (file->is_directory) {
        require_memory(mkdirat(root, file->path, 0700) == 0);
        return;
    }
    AUTO_CLOSE int fd = openat(root, file->path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    require_memory(fd >= 0 && write_fully(fd, buf_span(&file->bytes), 0));
    if (file->padding)
        require_memory(ftruncate(fd, (off_t)file->padding) == 0);
}

/* Most files are as the last tree had them, and those stay. */
void file_tree_store(const file_tree *tree, const char *root) {
    SCOPED(file_tree) old = {0};
    file_tree_load(&old, root, "");
    AUTO_CLOSE int directory = open(root, O_RDONLY | O_DIRECTORY);
    for (size_t i = old.n; i-- > 0;) {
        const tree_file *file = &old.at[i];
        if (!has_same(tree, file))
            require_memory(unlinkat(directory, file->path, file->is_directory ? AT_REMOVEDIR : 0) == 0);
    }
    vec_each (file, tree)
        if (!has_same(&old, file))
            store_file(directory, file);
}

void file_tree_encode(const file_tree *tree, buf *out) {
    vec_each (file, tree) {
        buf_text(out, file->path);
        buf_var(out, file->is_directory);
        buf_var(out, file->padding);
        buf_blob(out, buf_span(&file->bytes));
    }
}

void file_tree_decode(span encoded, file_tree *out) {
    reader in = reader_of(encoded);
    while (in.n && !in.bad) {
        span path = rd_name(&in, PATH_MAX);
        tree_file file = {.path = xstrndup(path.p, path.n)};
        file.is_directory = rd_bool(&in);
        file.padding = rd_var(&in, SIZE_MAX);
        buf_add(&file.bytes, rd_blob(&in, SIZE_MAX));
        vec_add(out, file);
    }
    require_memory(!in.bad);
}
