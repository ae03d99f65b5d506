/* A member's derivation key: the private RSA key that winds the key states of the vaults they own. It is
 * stored on the server, sealed to the member and signed by them.
 *
 * Every record names the modulus that it was wound with, so losing or replacing this key costs nothing. */
#pragma once

#include "client/session.h"
#include "crypto/regression.h"

/* Makes and stores a key if there is none, or if the stored one is damaged or was given up on this machine.
 * ERR_NEWER if a later release stored it; then it is left as it is. */
STATUS derivation_key_get(session *s, rsa_key **out);
/* Gives up the stored key, and makes and stores another. ERR_NEWER as above. */
STATUS derivation_key_renew(session *s, rsa_key **out);
/* Gives up the stored key. The next derivation_key_get makes a new one. */
STATUS derivation_key_discard(session *s);
