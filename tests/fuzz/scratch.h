/* Files for the targets that need some. They are deleted when the process ends. */
#pragma once

#include "catalog/catalog.h"

const char *scratch_directory(void);
/* It is empty, and stays so as long as nobody commits. */
catalog *scratch_catalog(void);
