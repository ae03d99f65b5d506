/* What stands behind a reed_transfer_result. */
#pragma once

#include "client/transfer/transfer.h"

reed_transfer_result *transfer_result_new(const transfer *t);
