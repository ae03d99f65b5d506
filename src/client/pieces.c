#include "client/pieces.h"

#include "base/operation.h"
#include "client/requests.h"
#include "crypto/wrap.h"

uint8_t *downloaded_package(const get_packages_reply *reply, size_t index) {
    span package = reply->pieces.at[index];
    return reply->storage.p + (package.n ? package.p - reply->storage.p : 0);
}

static STATUS unwrap_packages(vault *v, id_list ids, const get_packages_reply *reply) {
    OWNED(aes_ctr) cipher = aes_ctr_new();
    SCOPED(secret_key) key = {0};
    uint32_t key_epoch = 0;
    for (size_t i = 0; i < ids.n; i++) {
        uint32_t epoch = reply->epochs.at[i];
        if (epoch == 0)
            continue;
        if (epoch != key_epoch)
            TRY(vault_wrap_key(v, epoch, &key));
        key_epoch = epoch;
        wrap_toggle(cipher, &key, &ids.at[i], downloaded_package(reply, i), reply->pieces.at[i].n);
    }
    return OK;
}

static STATUS download(vault *v, id_list ids, bool verifies, get_packages_reply *reply) {
    get_packages_request request = {.vault = v->id, .ids = ids, .verifies = verifies};
    TRY(ask_get_packages(v->s->storage, &request, reply));
    return reply->epochs.n ? unwrap_packages(v, ids, reply) : OK;
}

status packages_download(vault *v, id_list ids, get_packages_reply *reply) {
    return download(v, ids, false, reply);
}

status packages_download_verified(vault *v, id_list ids, get_packages_reply *reply) {
    return download(v, ids, true, reply);
}

void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up) {
    if (count == 0 || *gave_up)
        return;
    status_saved before;
    status_save(&before, OK);
    report_bad_request request = {.vault = v->id, .objects = objects, .ids = {.at = ids, .n = count}};
    if (ask_report_bad(v->s->storage, &request) != OK && !atomic_exchange(gave_up, true))
        warning("later backups may use the damaged data again, because it cannot be marked: %s",
                status_message());
    (void)status_restore(&before);
}
