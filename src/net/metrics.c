#include "net/metrics.h"

#include "base/bytes.h"
#include "base/operation.h"
#include "net/socket.h"

#include <inttypes.h>
#include <microhttpd.h>

#define MAX_SCRAPERS 16U
#define SCRAPER_TIMEOUT_SECONDS 10U

static void write_metric(buf *out, const char *name, const char *type, uint64_t value) {
    buf_printf(out, "# TYPE reed_%s %s\nreed_%s %" PRIu64 "\n", name, type, name, value);
}

static void write_metrics(buf *out, listener_counts *counts) {
    write_metric(out, "connections", "gauge", counts->connections);
    write_metric(out, "connections_accepted_total", "counter", counts->accepted);
    write_metric(out, "connections_refused_total", "counter", counts->refused);
    write_metric(out, "throttled_total", "counter", counts->throttled);
    write_metric(out, "received_bytes_total", "counter", counts->bytes_in);
    write_metric(out, "sent_bytes_total", "counter", counts->bytes_out);
    buf_printf(out, "# TYPE reed_requests_total counter\n");
    for (status result = OK; result < STATUS_COUNT; result++)
        buf_printf(out, "reed_requests_total{result=\"%s\"} %" PRIu64 "\n", status_name(result),
                   (uint64_t)counts->replies[result]);
}

/* This runs on libmicrohttpd's thread, which belongs to no operation. It needs none, since it only reads the
 * counters, and metrics_stop ends the thread. */
static enum MHD_Result answer_scraper(void *counts, struct MHD_Connection *connection, const char *url,
                                      const char *method, const char *version, const char *upload,
                                      size_t *upload_size, void **state) {
    (void)version, (void)upload, (void)upload_size, (void)state;
    bool found = strcmp(url, "/metrics") == 0 && strcmp(method, "GET") == 0;
    SCOPED(buf) text = {0};
    if (found)
        write_metrics(&text, counts);
    struct MHD_Response *response = MHD_create_response_from_buffer(text.n, text.p, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", "text/plain; version=0.0.4");
    enum MHD_Result queued =
        MHD_queue_response(connection, found ? MHD_HTTP_OK : MHD_HTTP_NOT_FOUND, response);
    MHD_destroy_response(response);
    return queued;
}

status metrics_start(const char *address, listener_counts *counts, metrics **out) {
    int fd;
    TRY(socket_listen(address, &fd));
    notice(NOTICE_INFO, "metrics at http://%s/metrics", socket_name(fd, false).s);
    *out = MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD, 0, NULL, NULL, answer_scraper, counts,
                            MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT, MAX_SCRAPERS,
                            MHD_OPTION_CONNECTION_TIMEOUT, SCRAPER_TIMEOUT_SECONDS, MHD_OPTION_END);
    if (!*out)
        return failure(ERR_FAILED, "cannot serve metrics on %s", address);
    return OK;
}

void metrics_stop(metrics *m) {
    MHD_stop_daemon(m);
}
