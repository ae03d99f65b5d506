/* libreed: encrypted, deduplicating backups for teams. This is the only header that a program includes.
 *
 * docs/library.md has an example, and the rules that every function follows. */
#ifndef REED_H
#define REED_H

#ifdef __cplusplus
extern "C" {
#endif

/* The library is built with hidden symbols, so it exports exactly what is declared here. */
#pragma GCC visibility push(default)

#include "reed/common.h"

#include "reed/operation.h"

#include "reed/patterns.h"
#include "reed/session.h"

#include "reed/snapshot.h"

#include "reed/access_log.h"
#include "reed/backup.h"
#include "reed/browse.h"
#include "reed/import.h"
#include "reed/keeping.h"
#include "reed/members.h"
#include "reed/mirror.h"
#include "reed/promotion.h"
#include "reed/repository.h"
#include "reed/restore.h"
#include "reed/rewrite.h"
#include "reed/services.h"
#include "reed/transfer.h"
#include "reed/upkeep.h"
#include "reed/vaults.h"

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
