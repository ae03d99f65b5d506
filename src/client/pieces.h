/* Downloading packages, and reporting the packages and objects that failed to open. */
#pragma once

#include "client/vault.h"
#include "protocol/reading.h"

#include <stdatomic.h>

/* Gives each package in its shared form, whether or not the vault has wrapped it. Any thread may call it. */
STATUS packages_download(vault *v, id_list ids, get_packages_reply *reply);
/* The same, and the server holds each against its id. It takes format 2. */
STATUS packages_download_verified(vault *v, id_list ids, get_packages_reply *reply);
/* The bytes of one of them, which may be changed in place. */
uint8_t *downloaded_package(const get_packages_reply *reply, size_t index);

/* Tells the server that these failed to open, so that no later backup uses them. If it cannot be told, this
 * warns and sets `gave_up`, and then does nothing more. The status message stays as it is. */
void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up);
