/* Making stream sockets that do not block, and that no child process inherits. Both functions return -1 with
 * errno set on failure. */
#pragma once

int stream_socket_open(int family);
int stream_socket_accept(int listening);
