/* Stands in for the mount in a build without libfuse. */
#include "client/mount/mount.h"

status mount_run(session *s, const mount_options *options) {
    (void)s;
    return failure(ERR_FAILED,
                   "cannot mount at %s: this reed was built without FUSE (REED_WITH_FUSE). To get at files "
                   "without a mount, see: reed restore, reed dump",
                   options->directory);
}
