/* What ssh's configuration says about one destination.
 *
 * OpenSSH itself is asked, with `ssh -G`. libssh has a parser too, but it refuses some aliases, takes only
 * one file of known hosts, and silently skips settings such as HostKeyAlias and IdentitiesOnly. */
#pragma once

#include "store/ssh/destination.h"

typedef struct {
    char *alias;            /* the host as the user wrote it */
    char *host;             /* the one to connect to */
    char *port;             /* in decimal */
    char *user;             /* NULL for the local user's name */
    char *key_alias;        /* HostKeyAlias, or NULL */
    char *config;           /* the file that REED_SSH_CONFIG names, or NULL */
    char *proxy_jump;       /* or NULL */
    char *proxy_command;    /* for the shell, or NULL */
    char *agent;            /* the path of its socket, or NULL to use none */
    strings identity_files; /* they need not exist */
    strings certificate_files;
    strings known_hosts_files; /* the user's first */
    bool identities_only;
    /* Lists with commas, in the order of preference. NULL leaves the choice to libssh. */
    char *ciphers, *macs, *key_exchanges, *signature_algorithms;
    char *host_key_algorithms; /* never NULL */
    double connect_seconds;    /* for reaching the server and logging in */
    double silence_seconds;    /* for any later wait */
} host_settings;
void host_settings_free(host_settings *settings);

/* Without the ssh program, ssh's defaults apply, unless there is a configuration that they might contradict.
 */
STATUS host_settings_load(const destination *to, host_settings *out);
