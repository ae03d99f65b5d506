/* Version 1 of an entry has no field for a directory's marks, and must stay readable by release 1.0. So a
 * mark is stored as an optional field that is present but carries no information:
 *
 *   - A count of holes, which is 0, marks a directory that is partial.
 *   - The "name mark" is for a directory that was not saved, or lay behind a link. It is an empty list of
 *     attributes, or, if the directory has some, a list that repeats the first one at its end.
 *
 * One that is both partial and behind a link reads back as not saved. */
#pragma once

#include "format/entry.h"

bool has_holes_mark(const entry *e);
bool has_name_mark(const entry *e);
/* As a blob, with the name mark if the entry has one. */
void write_xattrs_with_mark(const entry *e, buf *out);
/* Sets the marks of a directory that was read with those fields, and takes the name mark off its attributes.
 */
void read_marks_v1(entry *e, bool has_holes, bool has_xattrs);
