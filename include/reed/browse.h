#pragma once

#include "snapshot.h"
