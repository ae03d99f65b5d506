/* The former names of the object reader. */
#pragma once

#include "client/read/object_reader.h"

typedef object_reader source;
#define source_free object_reader_free
#define source_get object_reader_get
#define source_expect object_reader_expect
