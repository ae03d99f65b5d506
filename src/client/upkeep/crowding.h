/* Whoever captures a write-only host cannot forget its snapshots, but can add worthless ones until the rules
 * of retention do that for them. Nothing tells those from good ones for certain, so this only warns. */
#pragma once

#include "client/upkeep/retention.h"

/* The decisions are as retention_apply made them under those rules. */
void warn_of_crowding(const retention_policy *rules, const retention_decisions *decisions);
