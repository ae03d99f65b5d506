/* Statements and their rows. */
#pragma once

#include "catalog/catalog.h"
