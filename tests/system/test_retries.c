/* Backups and restores through a proxy that drops connections in the middle of a frame. */
#include "base/file.h"
#include "net/socket.h"
#include "support/check.h"
#include "support/world.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

enum { DROPS = 3 };

/* Each drop leaves a directory, so that all the proxy's processes keep one count. */
static bool take_drop(void) {
    return shell("for n in $(seq %d); do mkdir dropped-$n 2>/dev/null && exit; done", DROPS) == 0;
}

static STATUS make_blocking(int fd) {
    return fcntl(fd, F_SETFL, 0) == 0 ? OK : failure_errno("cannot make a socket block");
}

static void forward(int client, const char *address) {
    int upstream = -1;
    INSIST(socket_connect(address, 30, &upstream));
    INSIST(make_blocking(upstream));
    struct pollfd ends[] = {{.fd = client, .events = POLLIN}, {.fd = upstream, .events = POLLIN}};
    for (size_t total = 0; poll(ends, COUNT(ends), -1) > 0;) {
        uint8_t bytes[64 * KIB];
        size_t from = ends[0].revents ? 0 : 1;
        ssize_t n = read(ends[from].fd, bytes, sizeof bytes);
        if (n <= 0 || !write_fully(ends[!from].fd, (span){bytes, (size_t)n}, -1))
            return;
        bool crosses = total < MIB && total + (size_t)n >= MIB;
        total += (size_t)n;
        if (crosses && take_drop())
            return;
    }
}

/* True in the child, which ends with its parent. */
static bool fork_child(pid_t *child) {
    *child = fork();
    assert_true(*child >= 0);
    return *child == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0;
}

static phrase start_proxy(world *w, const char *address) {
    AUTO_CLOSE int listening = -1;
    pid_t child;
    assert_ok(socket_listen("127.0.0.1:0", &listening));
    if (!fork_child(&child)) {
        vec_add(&w->services, child);
        return socket_name(listening, false);
    }
    INSIST(make_blocking(listening));
    for (;;) {
        AUTO_CLOSE int client = accept(listening, NULL, NULL);
        if (client >= 0 && fork_child(&child)) {
            forward(client, address);
            _exit(0);
        }
    }
}

TEST(a_backup_and_a_restore_survive_dropped_connections) {
    OWNED(world) w = world_new(NULL);
    world_add_user(w, "ann", "");
    AUTO_FREE char *depot = world_add_service(w, "depot", MEMBER_SERVER);
    world_start_service(w, "depot", MEMBER_SERVER, "");
    phrase proxy = start_proxy(w, depot);
    write_random_file("data/file", 1, 6 * MIB);
    static const char *const commands[] = {"backup data", "restore latest:$PWD/data --target out"};
    for (size_t i = 0; i < COUNT(commands); i++) {
        assert_int_equal(shell("reed -q -i ann.id -r reeds://%s %s", proxy.s, commands[i]), 0);
        assert_int_equal(shell("rmdir dropped-%d dropped-[1-%d]", DROPS, DROPS - 1), 0);
    }
    assert_int_equal(shell("diff -r data out && reed -q -i ann.id check --read-data"), 0);
}

RUN_TESTS(cmocka_unit_test(a_backup_and_a_restore_survive_dropped_connections))
