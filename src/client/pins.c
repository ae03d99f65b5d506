#include "client/pins.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

enum { PIN_VERSION = 1 };

char *pins_directory(const digest *repository_id) {
    AUTO_FREE char *state = xdg_directory("XDG_STATE_HOME", ".local/state");
    return xprintf("%s/%.16s", state, hex_id(repository_id).s);
}

status pin_read(const char *directory, const char *name, pin *out) {
    AUTO_FREE char *path = xprintf("%s/%s", directory, name);
    SCOPED(buf) bytes = {0};
    *out = (pin){0};
    /* A directory that cannot be entered cannot be written either, which pin_advance warns of. */
    if (access(path, F_OK) != 0)
        return OK;
    TRY(file_read(path, KIB, &bytes));
    reader in = reader_of(buf_span(&bytes));
    TRY(rd_header(&in, "RPIN", PIN_VERSION, path));
    rd_value(&in, out->vault);
    out->number = rd_var32(&in);
    rd_value(&in, out->hash);
    return rd_finish(&in, path);
}

static STATUS write_pin(const char *directory, const char *name, const pin *newest) {
    TRY(make_directories(directory, 0700));
    AUTO_CLOSE int lock = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    flock(lock, LOCK_EX);
    pin there;
    TRY(pin_read(directory, name, &there));
    if (digest_equal(&there.vault, &newest->vault) && there.number >= newest->number)
        return OK;
    SCOPED(buf) bytes = {0};
    buf_header(&bytes, "RPIN", PIN_VERSION);
    buf_value(&bytes, newest->vault);
    buf_var(&bytes, newest->number);
    buf_value(&bytes, newest->hash);
    AUTO_FREE char *path = xprintf("%s/%s", directory, name);
    return file_write(path, &(span){bytes.p, bytes.n}, 1, 0600, FILE_REPLACE);
}

void pin_advance(const char *directory, const char *name, const pin *newest) {
    static atomic_bool warned;
    if (write_pin(directory, name, newest) != OK && !atomic_exchange(&warned, true))
        warning("%s. A rollback of the repository would go unnoticed; set XDG_STATE_HOME", status_message());
}

status pin_broken(const char *directory, const char *what, const char *how) {
    return failure(ERR_DAMAGED,
                   "%s was %s since this machine last saw it. If you put the repository back from a copy "
                   "yourself, delete %s",
                   what, how, directory);
}
