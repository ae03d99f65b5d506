/* Takes the place of sftp/ and ssh/ in a build without libssh. */
#include "store/backend.h"

status sftp_store_open(const char *url, store **out) {
    (void)url;
    (void)out;
    return failure(ERR_FAILED, "the store is on SFTP, but this reed was built without it. Use a build with "
                               "-DREED_WITH_SFTP=ON");
}
