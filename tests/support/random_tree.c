#include "support/random_tree.h"

#include "base/file.h"
#include "crypto/sha256.h"
#include "os/directory.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

const char *const tree_names[TREE_NAMES] = {"a", "b", "c", "d.o"};

/* Times lie in the past, and a few of them coincide. */
static void set_attributes(rng *generator, const char *path, const mode_t modes[static 3]) {
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT},
                                     {.tv_sec = 1000000000 + (time_t)rng_below(generator, 3)}};
    uid_t owner = (uid_t)rng_below(generator, 3) * 1000;
    if (geteuid() == 0)
        assert_int_equal(chown(path, owner, owner), 0);
    assert_int_equal(chmod(path, modes[rng_below(generator, 3)]), 0);
    assert_int_equal(utimensat(AT_FDCWD, path, times, 0), 0);
}

void random_file_make(rng *generator, const char *path) {
    static const size_t sizes[] = {0, 40, 40, 40, 3000, 3000, 3000, 300 * KIB};
    rng contents = {rng_below(generator, 3)};
    SCOPED(buf) bytes = {0};
    size_t size = sizes[rng_below(generator, COUNT(sizes))];
    rng_fill(&contents, buf_extend(&bytes, size), size);
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    assert_true(fd >= 0 && write_fully(fd, buf_span(&bytes), 0));
    set_attributes(generator, path, (const mode_t[]){0644, 0600, 0444});
}

static void make_entry(const tree_recipe *recipe, const char *path, unsigned depth) {
    size_t kind = rng_below(recipe->generator, 20);
    if (kind < 3)
        return;
    if (kind < 11 && depth > 0)
        random_tree_make(recipe, path, depth - 1);
    else if (kind == 11 && recipe->linked_file)
        assert_int_equal(link(recipe->linked_file, path), 0);
    else if (kind == 12)
        assert_int_equal(mkfifo(path, 0640), 0);
    else if (kind > 12 && kind < 16)
        assert_int_equal(
            symlink(recipe->link_texts->at[rng_below(recipe->generator, recipe->link_texts->n)], path), 0);
    else
        random_file_make(recipe->generator, path);
}

void random_tree_make(const tree_recipe *recipe, const char *directory, unsigned depth) {
    assert_int_equal(mkdir(directory, 0700), 0);
    for (size_t i = 0; i < TREE_NAMES; i++) {
        AUTO_FREE char *path = xprintf("%s/%s", directory, tree_names[i]);
        make_entry(recipe, path, depth);
    }
    set_attributes(recipe->generator, directory, (const mode_t[]){0755, 0700, 01777});
}

void census_free(census *c) {
    vec_each (item, c)
        free(item->path);
    free(c->at);
}

bool census_look(const char *path, census_item *out) {
    SCOPED(buf) contents = {0};
    *out = (census_item){0};
    if (lstat(path, &out->st) != 0)
        return false;
    if (S_ISREG(out->st.st_mode))
        assert_ok(file_read(path, MIB, &contents));
    if (S_ISLNK(out->st.st_mode)) {
        ssize_t length = readlink(path, (char *)buf_room(&contents, PATH_MAX), PATH_MAX);
        assert_true(length > 0);
        contents.n = (size_t)length;
    }
    out->contents = sha256(contents.n ? buf_span(&contents) : span_text(""));
    return true;
}

static void count_below(const char *top, const char *below, census *out) {
    AUTO_FREE char *directory = xprintf("%s%s", top, below);
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    SCOPED(strings) names = {0};
    assert_true(fd >= 0 && directory_names(fd, &names));
    strings_sort_unique(&names);
    vec_each (name, &names) {
        AUTO_FREE char *path = xprintf("%s/%s", directory, *name);
        census_item item;
        assert_true(census_look(path, &item));
        item.path = xprintf("%s/%s", below, *name);
        vec_add(out, item);
        if (S_ISDIR(item.st.st_mode))
            count_below(top, item.path, out);
    }
}

census census_take(const char *top) {
    census all = {0};
    count_below(top, "", &all);
    return all;
}

const census_item *census_find(const census *c, const char *path) {
    vec_each (item, c)
        if (strcmp(item->path, path) == 0)
            return item;
    return NULL;
}
