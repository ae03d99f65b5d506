/* The Prometheus endpoint. It counts requests and bytes on the wire, and says nothing about what is stored.
 */
#include "base/operation.h"
#include "net/listener.h"
#include "net/socket.h"

#include <inttypes.h>
#include <microhttpd.h>

static void write_metric(buf *out, const char *name, const char *type, uint64_t value) {
    buf_printf(out, "# TYPE reed_%s %s\nreed_%s %" PRIu64 "\n", name, type, name, value);
}

static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *url,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, void **state) {
    (void)version, (void)upload, (void)upload_size, (void)state;
    listener_counts *counts = context;
    bool found = strcmp(url, "/metrics") == 0 && strcmp(method, "GET") == 0;
    SCOPED(buf) text = {0};
    if (found) {
        write_metric(&text, "connections", "gauge", counts->connections);
        write_metric(&text, "connections_accepted_total", "counter", counts->accepted);
        write_metric(&text, "connections_refused_total", "counter", counts->refused);
        write_metric(&text, "throttled_total", "counter", counts->throttled);
        write_metric(&text, "received_bytes_total", "counter", counts->bytes_in);
        write_metric(&text, "sent_bytes_total", "counter", counts->bytes_out);
        buf_printf(&text, "# TYPE reed_requests_total counter\n");
        for (status s = OK; s < STATUS_COUNT; s++)
            buf_printf(&text, "reed_requests_total{result=\"%s\"} %" PRIu64 "\n", status_name(s),
                       (uint64_t)counts->replies[s]);
    }
    struct MHD_Response *response = MHD_create_response_from_buffer(text.n, text.p, MHD_RESPMEM_MUST_COPY);
    require_memory(response != NULL);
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
    *out = MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD, 0, NULL, NULL, answer, counts,
                            MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT, 16U,
                            MHD_OPTION_CONNECTION_TIMEOUT, 10U, MHD_OPTION_END);
    return *out ? OK : failure(ERR_FAILED, "cannot serve metrics on %s", address);
}

void metrics_stop(metrics *m) {
    MHD_stop_daemon(m);
}
