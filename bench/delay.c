/* A TCP proxy that adds a round-trip time: half of it in each direction, and all of it to connecting. */
#include "reading.h"

#include "base/file.h"
#include "base/threads.h"
#include "net/socket.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

typedef struct {
    double due;
    size_t size;
    uint8_t bytes[256 * KIB];
} packet;

typedef struct {
    int from, to;
    queue under_way;
} direction;

static double round_trip;
static const char *destination;
static queue spare;

static packet *new_packet(void) {
    LOCK(&spare.lock);
    return spare.items.n ? spare.items.at[--spare.items.n] : xcalloc(1, sizeof(packet));
}

static void *receive(void *context) {
    direction *d = context;
    for (;;) {
        packet *p = new_packet();
        ssize_t got = read(d->from, p->bytes, sizeof p->bytes);
        if (got <= 0) {
            queue_put(&spare, p);
            queue_close(&d->under_way);
            return NULL;
        }
        p->size = (size_t)got;
        p->due = clock_seconds() + round_trip / 2;
        queue_put(&d->under_way, p);
    }
}

static void *deliver(void *context) {
    direction *d = context;
    for (packet *p; (p = queue_get(&d->under_way)); queue_put(&spare, p)) {
        insist(pause_for(p->due - clock_seconds()));
        if (!write_fully(d->to, (span){p->bytes, p->size}, -1))
            shutdown(d->from, SHUT_RD);
    }
    shutdown(d->to, SHUT_WR);
    return NULL;
}

static void *relay(void *context) {
    AUTO_FREE int *accepted = context;
    AUTO_CLOSE int client = *accepted;
    AUTO_CLOSE int server = -1;
    if (pause_for(round_trip) != OK || socket_connect(destination, 10, &server) != OK)
        return NULL;
    direction both[] = {{client, server}, {server, client}};
    thread_group threads = {0};
    for (size_t i = 0; i < COUNT(both); i++) {
        fcntl(both[i].from, F_SETFL, 0);
        socket_tune(both[i].from);
    }
    for (size_t i = 0; i < COUNT(both); i++) {
        insist(thread_group_start(&threads, 1, receive, &both[i]));
        insist(thread_group_start(&threads, 1, deliver, &both[i]));
    }
    thread_group_join(&threads);
    for (size_t i = 0; i < COUNT(both); i++)
        queue_destroy(&both[i].under_way, free);
    return NULL;
}

int main(int argc, char **argv) {
    int door = -1;
    start_benchmark(argc, 4, "delay LISTEN_ADDRESS DESTINATION MILLISECONDS");
    destination = argv[2];
    round_trip = (double)size_from(argv[3]) / 1000;
    signal(SIGPIPE, SIG_IGN);
    insist(socket_listen(argv[1], &door));
    fputs("listening\n", stderr);
    while (poll(&(struct pollfd){door, POLLIN}, 1, -1) > 0) {
        int *client = xcalloc(1, sizeof *client);
        pthread_t thread;
        *client = accept(door, NULL, NULL);
        require_memory(*client >= 0 && pthread_create(&thread, NULL, relay, client) == 0 &&
                       pthread_detach(thread) == 0);
    }
    return 1;
}
