/* The program that a profile's credential_process names. */
#pragma once

#include "base/bytes.h"

/* Runs the command line and collects what it prints. As in the AWS command line, no shell takes part: quotes
 * and backslashes group the words, and nothing is expanded. The program may write to standard error, but has
 * no standard input, which may be the data of a backup. */
STATUS aws_process_run(const char *command, buf *output);
