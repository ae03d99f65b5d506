/* Quotas of processor time, read from made-up copies of /proc and /sys. */
#include "base/file.h"
#include "os/atomic_file.h"
#include "os/cgroup.h"
#include "support/backends.h"
#include "support/check.h"

#include <ftw.h>
#include <stdio.h>

#define OTHER_MOUNTS "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
#define V2_MOUNT "30 22 0:26 / /sys/fs/cgroup rw,nosuid shared:4 master:1 - cgroup2 cgroup2 rw,nsdelegate\n"

static char *root;

static int begin(void **state) {
    (void)state;
    root = scratch_directory();
    return 0;
}

static int remove_entry(const char *path, const struct stat *st, int kind, struct FTW *place) {
    (void)st, (void)kind, (void)place;
    return remove(path);
}

static int end(void **state) {
    (void)state;
    int result = nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    free(root);
    return result;
}

static void put(const char *name, const char *text) {
    AUTO_FREE char *path = xprintf("%s/%s", root, name);
    AUTO_FREE char *parent = path_parent(path);
    span bytes = span_text(text);
    assert_ok(make_directories(parent, 0700));
    assert_ok(file_write(path, &bytes, 1, 0600, FILE_REPLACE));
}

TEST(a_quota_is_rounded_up_to_whole_processors) {
    static const struct {
        const char *setting;
        size_t processors;
    } cases[] = {{"200000 100000\n", 2}, {"200001 100000\n", 3},     {"1000 100000\n", 1},
                 {"200000 50000\n", 4},  {"max 100000\n", SIZE_MAX}, {"", SIZE_MAX},
                 {"5 0\n", SIZE_MAX},    {"5\n", SIZE_MAX}};
    put("proc/self/mountinfo", OTHER_MOUNTS V2_MOUNT);
    put("proc/self/cgroup", "0::/\n");
    for (size_t i = 0; i < COUNT(cases); i++) {
        put("sys/fs/cgroup/cpu.max", cases[i].setting);
        assert_int_equal(cgroup_processor_limit(root), cases[i].processors);
    }
}

TEST(the_tightest_of_the_parents_counts) {
    put("proc/self/mountinfo", OTHER_MOUNTS V2_MOUNT);
    put("proc/self/cgroup", "0::/top/middle/pod:1\n");
    put("sys/fs/cgroup/top/cpu.max", "200000 100000\n");
    put("sys/fs/cgroup/top/sibling/cpu.max", "100000 100000\n");
    put("sys/fs/cgroup/top/middle/pod:1/cpu.max", "800000 100000\n");
    put("sys/fs/cpu.max", "100000 100000\n");
    assert_int_equal(cgroup_processor_limit(root), 2);
    put("sys/fs/cgroup/top/cpu.max", "max 100000\n");
    assert_int_equal(cgroup_processor_limit(root), 8);
}

TEST(version_1_is_read_where_it_has_the_cpu_controller) {
    put("proc/self/mountinfo", "31 22 0:27 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
                               "32 22 0:28 / /cg/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n" V2_MOUNT);
    put("proc/self/cgroup", "3:cpuset:/other\n2:cpu,cpuacct:/jobs/backup\n0::/\n");
    put("cg/cpuset/jobs/cpu.cfs_quota_us", "100000\n");
    put("cg/cpuset/jobs/cpu.cfs_period_us", "100000\n");
    put("cg/cpu time/jobs/backup/cpu.cfs_quota_us", "-1\n");
    put("cg/cpu time/jobs/backup/cpu.cfs_period_us", "100000\n");
    assert_int_equal(cgroup_processor_limit(root), SIZE_MAX);
    put("cg/cpu time/jobs/cpu.cfs_quota_us", "250000\n");
    put("cg/cpu time/jobs/cpu.cfs_period_us", "100000\n");
    assert_int_equal(cgroup_processor_limit(root), 3);
}

TEST(a_mount_of_part_of_the_tree_counts_only_for_the_groups_in_it) {
    put("proc/self/mountinfo", "32 22 0:28 /docker/abc /cg ro - cgroup cgroup rw,cpu\n");
    put("cg/cpu.cfs_quota_us", "400000\n");
    put("cg/cpu.cfs_period_us", "100000\n");
    put("cg/job/cpu.cfs_quota_us", "200000\n");
    put("cg/job/cpu.cfs_period_us", "100000\n");
    put("proc/self/cgroup", "2:cpu:/docker/abc\n");
    assert_int_equal(cgroup_processor_limit(root), 4);
    put("proc/self/cgroup", "2:cpu:/docker/abc/job\n");
    assert_int_equal(cgroup_processor_limit(root), 2);
    put("proc/self/cgroup", "2:cpu:/docker/abcdef\n");
    assert_int_equal(cgroup_processor_limit(root), SIZE_MAX);
}

TEST(what_is_absent_or_out_of_sight_sets_no_limit) {
    assert_int_equal(cgroup_processor_limit(root), SIZE_MAX);
    put("proc/self/mountinfo", "\n - \n1 2 - cgroup2 none rw\n" V2_MOUNT);
    put("sys/fs/cgroup/cpu.max", "100000 100000\n");
    assert_int_equal(cgroup_processor_limit(root), SIZE_MAX);
    put("proc/self/cgroup", "nonsense\n0::/../outside\n");
    assert_int_equal(cgroup_processor_limit(root), SIZE_MAX);
}

#define IN_TREE(test) cmocka_unit_test_setup_teardown(test, begin, end)

RUN_TESTS(IN_TREE(a_quota_is_rounded_up_to_whole_processors), IN_TREE(the_tightest_of_the_parents_counts),
          IN_TREE(version_1_is_read_where_it_has_the_cpu_controller),
          IN_TREE(a_mount_of_part_of_the_tree_counts_only_for_the_groups_in_it),
          IN_TREE(what_is_absent_or_out_of_sight_sets_no_limit))
