/* Sizes. A vault's figures count what that vault refers to, whoever else holds it. */
#pragma once

#include "server/request.h"

/* The bytes that the vault's deleted snapshots refer to, and no other of its snapshots. */
STATUS measure_deleted_snapshots(server_request *request, vault_state vault, uint64_t *bytes);
