/* The two halves of a device's number, which is how a snapshot stores it. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

uint32_t device_major(dev_t device);
uint32_t device_minor(dev_t device);
dev_t device_number(uint32_t major_number, uint32_t minor_number);
