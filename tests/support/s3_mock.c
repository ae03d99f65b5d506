#include "support/s3_mock.h"

#include "base/text.h"
#include "base/threads.h"
#include "support/team.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

typedef struct {
    char *bytes;
    bool then_close;
} answer;

struct mock {
    int listener;
    unsigned port;
    thread_group acceptor, talkers;
    pthread_mutex_t lock; /* of the group below */
    pthread_cond_t heard;
    VEC(answer) answers;
    const char *refused_part;
    answer refusal;
    strings requests;
    size_t answered, gathering, connections;
    VEC(int) sockets; /* a duplicate for each conversation, by which mock_stop ends it */
};

typedef struct {
    mock *owner;
    int fd;
} conversation;

static bool read_request(FILE *in, buf *request) {
    AUTO_FREE char *line = NULL;
    size_t room = 0, length = 0;
    request->n = 0;
    do {
        if (getline(&line, &room, in) < 0)
            return false;
        buf_add(request, span_text(line));
        if (starts_with(line, "Content-Length:"))
            length = strtoul(strchr(line, ':') + 1, NULL, 10);
    } while (strcmp(line, "\r\n") != 0);
    return fread(buf_extend(request, length), 1, length, in) == length;
}

static answer answer_to(mock *m, const char *request) {
    LOCK(&m->lock);
    strings_add(&m->requests, request);
    pthread_cond_broadcast(&m->heard);
    while (m->requests.n < m->gathering)
        pthread_cond_wait(&m->heard, &m->lock);
    if (m->refused_part && strstr(request, m->refused_part))
        return m->refusal;
    if (m->answered < m->answers.n)
        m->answered++;
    return m->answers.at[m->answered - 1];
}

static void *talk(void *context) {
    AUTO_FREE conversation *c = context;
    SCOPED(buf) request = {0};
    FILE *in = fdopen(c->fd, "r");
    require_memory(in != NULL);
    while (read_request(in, &request)) {
        answer a = answer_to(c->owner, buf_string(&request));
        if (send(c->fd, a.bytes, strlen(a.bytes), MSG_NOSIGNAL) < 0 || a.then_close)
            break;
    }
    shutdown(c->fd, SHUT_RDWR);
    fclose(in);
    return NULL;
}

static void *accept_all(void *context) {
    mock *m = context;
    for (int fd; (fd = accept4(m->listener, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
        conversation *c = xcalloc(1, sizeof *c);
        *c = (conversation){m, fd};
        LOCK(&m->lock);
        m->connections++;
        vec_add(&m->sockets, fcntl(fd, F_DUPFD_CLOEXEC, 0));
        INSIST(thread_group_start(&m->talkers, 1, talk, c));
    }
    return NULL;
}

mock *mock_start(void) {
    mock *m = xcalloc(1, sizeof *m);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    m->listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    require_memory(bind(m->listener, (struct sockaddr *)&address, size) == 0 &&
                   listen(m->listener, 64) == 0 &&
                   getsockname(m->listener, (struct sockaddr *)&address, &size) == 0);
    m->port = ntohs(address.sin_port);
    INSIST(thread_group_start(&m->acceptor, 1, accept_all, m));
    return m;
}

void mock_stop(mock *m) {
    shutdown(m->listener, SHUT_RDWR);
    thread_group_join(&m->acceptor);
    /* A test that has failed may have left its store open. */
    vec_each (fd, &m->sockets) {
        shutdown(*fd, SHUT_RDWR);
        close(*fd);
    }
    free(m->sockets.at);
    thread_group_join(&m->talkers);
    close(m->listener);
    vec_each (a, &m->answers)
        free(a->bytes);
    free(m->answers.at);
    free(m->refusal.bytes);
    strings_free(&m->requests);
    free(m);
}

unsigned mock_port(const mock *m) {
    return m->port;
}

static void add_answer(mock *m, answer a) {
    LOCK(&m->lock);
    vec_add(&m->answers, a);
}

static answer response(int http, const char *headers, const char *body) {
    return (answer){
        xprintf("HTTP/1.1 %d X\r\n%sContent-Length: %zu\r\n\r\n%s", http, headers, strlen(body), body)};
}

static answer error_response(int http, const char *code) {
    AUTO_FREE char *body = xprintf("<Error><Code>%s</Code></Error>", code);
    return response(http, "", body);
}

void mock_answer(mock *m, int http, const char *headers, const char *body) {
    add_answer(m, response(http, headers, body));
}

void mock_refuse(mock *m, int http, const char *code) {
    add_answer(m, error_response(http, code));
}

void mock_refuse_all_with(mock *m, const char *part, int http, const char *code) {
    LOCK(&m->lock);
    m->refused_part = part;
    m->refusal = error_response(http, code);
}

void mock_hang_up(mock *m, const char *bytes) {
    add_answer(m, (answer){xstrdup(bytes), true});
}

void mock_gather(mock *m, size_t requests) {
    LOCK(&m->lock);
    m->gathering = requests;
}

void mock_await(mock *m, size_t requests) {
    LOCK(&m->lock);
    while (m->requests.n < requests)
        pthread_cond_wait(&m->heard, &m->lock);
}

size_t mock_connections(mock *m) {
    LOCK(&m->lock);
    return m->connections;
}

size_t mock_requests(mock *m) {
    LOCK(&m->lock);
    return m->requests.n;
}

const char *mock_request(mock *m, size_t index) {
    LOCK(&m->lock);
    return index < m->requests.n ? m->requests.at[index] : "";
}
