#include "os/device.h"

#include <sys/sysmacros.h>

uint32_t device_major(dev_t device) {
    return major(device);
}

uint32_t device_minor(dev_t device) {
    return minor(device);
}

dev_t device_number(uint32_t major_number, uint32_t minor_number) {
    return makedev(major_number, minor_number);
}
