/* Every trial logs in again and again, and would spend half its time on the same pairings and signatures.
 * Both are pure functions, so their successes are remembered by a hash of all their inputs. The linker sends
 * the product's calls here. */
#include "base/idmap.h"
#include "base/threads.h"
#include "crypto/abe.h"
#include "crypto/sha256.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static idmap results;

static bool recall(const buf *inputs, secret_key *result) {
    digest key = sha256(buf_span(inputs));
    LOCK(&lock);
    const secret_key *found = idmap_get(&results, &key);
    if (found)
        *result = *found;
    return found != NULL;
}

static void remember(const buf *inputs, const secret_key *result) {
    digest key = sha256(buf_span(inputs));
    LOCK(&lock);
    if (!idmap_get(&results, &key))
        idmap_put(&results, &key, memcpy(xcalloc(1, sizeof *result), result, sizeof *result));
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
status __real_abe_decapsulate(span key, const abe_tree *tree, span ciphertext, secret_key *secret);
status __wrap_abe_decapsulate(span key, const abe_tree *tree, span ciphertext, secret_key *secret);
bool __real_verify(const sign_public *key, const char *label, span message, const signature *sig);
bool __wrap_verify(const sign_public *key, const char *label, span message, const signature *sig);

status __wrap_abe_decapsulate(span key, const abe_tree *tree, span ciphertext, secret_key *secret) {
    SCOPED(buf) inputs = {0};
    buf_text(&inputs, __func__);
    buf_blob(&inputs, key);
    buf_blob(&inputs, ciphertext);
    vec_each (node, tree) {
        buf_text(&inputs, node->attribute ? node->attribute : "");
        buf_var(&inputs, node->threshold);
        buf_var(&inputs, node->children);
    }
    if (recall(&inputs, secret))
        return OK;
    TRY(__real_abe_decapsulate(key, tree, ciphertext, secret));
    remember(&inputs, secret);
    return OK;
}

bool __wrap_verify(const sign_public *key, const char *label, span message, const signature *sig) {
    SCOPED(buf) inputs = {0};
    buf_text(&inputs, __func__);
    buf_value(&inputs, *key);
    buf_value(&inputs, *sig);
    buf_text(&inputs, label);
    buf_blob(&inputs, message);
    secret_key nothing = {0};
    if (recall(&inputs, &nothing))
        return true;
    if (!__real_verify(key, label, message, sig))
        return false;
    remember(&inputs, &nothing);
    return true;
}
/* NOLINTEND(bugprone-reserved-identifier) */
