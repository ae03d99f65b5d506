/* The former name of layout_roster, for the files that still use it. */
#pragma once

#define roster_blob layout_roster
