/* Random bytes and a time of day that repeat. Two trials that get equally far then leave the same bytes,
 * which need to be verified only once. The linker sends the product's calls for the time here. */
#pragma once

/* No two of these draw the same bytes, and each is a second after the one before. */
typedef enum { PHASE_SETUP, PHASE_TRIAL, PHASE_VERIFICATION, PHASE_RERUN } test_phase;

/* Call it before the libraries are started. */
void repeatable_install(void);
/* Goes back to the phase's first random byte, and stops the clock at its time. */
void repeatable_begin(test_phase phase);
