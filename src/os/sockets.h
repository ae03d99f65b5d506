/* Making stream sockets that do not block, and that no child process inherits. The functions return -1 with
 * errno set on failure. */
#pragma once

int stream_socket_open(int family);
int stream_socket_accept(int listening);
/* Two that are connected to each other. These do block, since one is for another program. */
int stream_socket_pair(int ends[static 2]);
