#pragma once

#include "client/cache_directory.h"
