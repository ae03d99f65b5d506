#include "client/restic/tree.h"

#include "client/restic/object_series.h"
#include "crypto/sha256.h"
#include "os/device.h"

#include <sys/stat.h>

/* Go's os.FileMode has the permissions where Unix has them, and these three elsewhere. */
enum { GO_STICKY = 1 << 20, GO_SETGID = 1 << 22, GO_SETUID = 1 << 23 };
enum { MAX_XATTR_NAME = 255, MAX_SHOWN_ERROR = 200 };
/* More than an attribute's name and the two lengths take. A backup of files counts in the same way. */
#define XATTR_OVERHEAD KIB

static const char *const type_names[] = {
    [ENTRY_FILE] = "file",
    [ENTRY_DIRECTORY] = "dir",
    [ENTRY_SYMLINK] = "symlink",
    [ENTRY_FIFO] = "fifo",
    [ENTRY_CHARACTER_DEVICE] = "chardev",
    [ENTRY_BLOCK_DEVICE] = "dev",
    [ENTRY_SOCKET] = "socket",
};

/* A node that is being read. The memory is kept from one to the next. */
typedef struct {
    restic_node *made; /* it borrows from the JSON and from the fields below */
    buf name, target, xattrs, value, problem;
    digests blobs;
} node_reader;

static void node_reader_free(node_reader *r) {
    buf_free(&r->name);
    buf_free(&r->target);
    buf_free(&r->xattrs);
    buf_free(&r->value);
    buf_free(&r->problem);
    free(r->blobs.at);
}

/* Keeps the first of the gravest. */
static void note_problem(node_reader *r, node_state state, const char *problem) {
    if (state <= r->made->state)
        return;
    r->made->state = state;
    buf_set(&r->problem, span_text(problem));
}

static bool is_text_within(span text, size_t max) {
    return text.n <= max && (text.n == 0 || !memchr(text.p, 0, text.n));
}

static uint32_t mode_of(uint64_t go_mode) {
    uint32_t mode = go_mode & ACCESSPERMS;
    if (go_mode & GO_SETUID)
        mode |= S_ISUID;
    if (go_mode & GO_SETGID)
        mode |= S_ISGID;
    if (go_mode & GO_STICKY)
        mode |= S_ISVTX;
    return mode;
}

static span read_account(node_reader *r, restic_fields *in, const char *key) {
    span name = field_text(in, key);
    if (is_text_within(name, ENTRY_MAX_ACCOUNT_NAME))
        return name;
    note_problem(r, NODE_FLAWED, "the name of its owner or group is beyond reed's limits");
    return (span){0};
}

typedef struct {
    span name;
    size_t index;
} named_item;
typedef VEC(named_item) named_items;

/* Items of one name keep their order. */
static int compare_named(const void *first, const void *second) {
    const named_item *a = first, *b = second;
    int order = span_compare(a->name, b->name);
    return order ? order : ORDER(a->index, b->index);
}

/* In the order of their names, as a backup of files has them. */
static void read_xattrs(node_reader *r, restic_fields *in) {
    static const char key[] = "extended_attributes";
    const json_t *list = field_array(in, key);
    AUTO_FREE named_items sorted = {0};
    for (size_t i = 0; i < json_array_size(list); i++) {
        restic_fields attribute = restic_fields_of(json_array_get(list, i));
        *vec_push(&sorted) = (named_item){field_text(&attribute, "name"), i};
    }
    vec_sort(&sorted, compare_named);
    vec_each (item, &sorted) {
        restic_fields attribute = restic_fields_of(json_array_get(list, item->index));
        r->value.n = 0;
        field_bytes(&attribute, "value", &r->value);
        bool repeats = item > sorted.at && span_equal(item[-1].name, item->name);
        if (attribute.bad_key || repeats || item->name.n == 0) {
            note_problem(r, NODE_FLAWED, "one of its extended attributes is not valid");
        } else if (!is_text_within(item->name, MAX_XATTR_NAME) ||
                   r->xattrs.n + r->value.n + XATTR_OVERHEAD > ENTRY_MAX_XATTRS) {
            note_problem(r, NODE_FLAWED, "one of its extended attributes is beyond reed's limits");
        } else {
            buf_blob(&r->xattrs, item->name);
            buf_blob(&r->xattrs, buf_span(&r->value));
        }
    }
    r->made->e.xattrs = buf_span(&r->xattrs);
}

static void read_attributes(node_reader *r, restic_fields *in) {
    entry *e = &r->made->e;
    e->mode = mode_of(field_number(in, "mode", UINT32_MAX));
    e->uid = (uint32_t)field_number(in, "uid", UINT32_MAX);
    e->gid = (uint32_t)field_number(in, "gid", UINT32_MAX);
    e->user = read_account(r, in, "user");
    e->group = read_account(r, in, "group");
    e->mtime = field_time(in, "mtime", NULL);
    if (field_number(in, "links", UINT64_MAX) > 1 && e->type != ENTRY_DIRECTORY) {
        e->link[0] = field_number(in, "device_id", UINT64_MAX);
        e->link[1] = field_number(in, "inode", UINT64_MAX);
    }
    read_xattrs(r, in);
    r->made->has_windows_attributes = field_is_set(in, "generic_attributes");
}

static void read_contents(node_reader *r, restic_fields *in) {
    restic_node *node = r->made;
    node->claimed_size = field_number(in, "size", UINT64_MAX);
    field_ids(in, "content", &r->blobs);
    node->blobs = r->blobs.at;
    node->blob_count = r->blobs.n;
    node->key =
        SHA256_OF(span_text("restic file"), {(const uint8_t *)r->blobs.at, r->blobs.n * sizeof(digest)});
    /* restic gives an empty file an empty list. */
    if (node->blob_count == 0 && node->claimed_size > 0)
        note_problem(r, NODE_UNUSABLE, "restic has its size, and not its contents");
}

/* A target that is not UTF-8 has a field of its own. */
static void read_target(node_reader *r, restic_fields *in) {
    field_bytes(in, "linktarget_raw", &r->target);
    span target = r->target.n ? buf_span(&r->target) : field_text(in, "linktarget");
    if (target.n == 0 || !is_text_within(target, ENTRY_MAX_TARGET))
        note_problem(r, NODE_UNUSABLE, "no symbolic link can have its target");
    r->made->e.target = target;
}

static void read_what_the_type_has(node_reader *r, restic_fields *in) {
    entry *e = &r->made->e;
    if (e->type == ENTRY_FILE) {
        read_contents(r, in);
    } else if (e->type == ENTRY_DIRECTORY) {
        r->made->key = field_id(in, "subtree");
    } else if (e->type == ENTRY_SYMLINK) {
        read_target(r, in);
    } else if (e->type == ENTRY_CHARACTER_DEVICE || e->type == ENTRY_BLOCK_DEVICE) {
        dev_t device = field_number(in, "device", UINT64_MAX);
        e->major = device_major(device);
        e->minor = device_minor(device);
    }
}

static bool read_type(restic_fields *in, entry_type *out) {
    span name = field_text(in, "type");
    for (size_t type = 0; type < COUNT(type_names); type++) {
        *out = (entry_type)type;
        if (span_equal(name, span_text(type_names[type])))
            return true;
    }
    return false;
}

/* Some file systems give one number to many inodes. restic links only regular files, so any other is linked
 * only to those that are like it. */
static void link_only_to_its_like(entry *e) {
    if (e->type == ENTRY_FILE || !entry_is_linked(e))
        return;
    SCOPED(buf) traits = {0};
    buf_var(&traits, e->link[0]);
    buf_var(&traits, e->type);
    buf_var(&traits, e->major);
    buf_var(&traits, e->minor);
    digest kind = SHA256_OF(buf_span(&traits), e->target);
    e->link[0] = digest_prefix(&kind);
}

/* Early releases of restic kept the node of a file that they could not read. */
static void read_error(node_reader *r, restic_fields *in) {
    span error = field_text(in, "error");
    if (error.n == 0)
        return;
    AUTO_FREE char *problem = xprintf("restic noted an error for it: %.*s", MAX_SHOWN_ERROR, error.p);
    bool lacks_contents = r->made->e.type == ENTRY_FILE && json_array_size(field_array(in, "content")) == 0;
    note_problem(r, lacks_contents ? NODE_UNUSABLE : NODE_FLAWED, problem);
}

static void read_node(node_reader *r, const json_t *json) {
    entry *e = &r->made->e;
    restic_fields in = restic_fields_of(json);
    field_quoted(&in, "name", &r->name);
    e->name = buf_span(&r->name);
    if (e->name.n > ENTRY_MAX_NAME)
        note_problem(r, NODE_UNUSABLE, "its name is longer than reed's limit");
    if (!entry_name_is_valid(e->name))
        note_problem(r, NODE_UNUSABLE, "no file can have its name");
    if (!read_type(&in, &e->type))
        note_problem(r, NODE_UNUSABLE, "it is of a type that cannot be restored");
    read_error(r, &in);
    read_attributes(r, &in);
    read_what_the_type_has(r, &in);
    link_only_to_its_like(e);
    if (restic_fields_finish(&in) != OK)
        note_problem(r, NODE_UNUSABLE, status_message());
    if (r->made->state == NODE_UNUSABLE)
        *r->made = (restic_node){.state = NODE_UNUSABLE, .e = {.name = e->name}};
}

/* Copies the node, and all that it borrows, into one allocation. */
static restic_node *compact_copy(restic_node *from, span problem) {
    span blobs = {(const uint8_t *)from->blobs, from->blob_count * sizeof(digest)};
    entry *e = &from->e;
    span *parts[] = {&e->name, &e->user, &e->group, &e->xattrs, &e->target, &blobs, &from->text, &problem};
    from->memory = sizeof *from + sizeof "";
    for (size_t i = 0; i < COUNT(parts); i++)
        from->memory += parts[i]->n;
    restic_node *node = xcalloc(1, from->memory);
    uint8_t *next = node->storage;
    for (size_t i = 0; i < COUNT(parts); i++) {
        if (parts[i]->n)
            memcpy(next, parts[i]->p, parts[i]->n);
        parts[i]->p = next;
        next += parts[i]->n;
    }
    from->blobs = (const digest *)blobs.p;
    from->problem = (const char *)problem.p;
    memcpy(node, from, offsetof(restic_node, storage));
    node->references = 1;
    return node;
}

static restic_node *node_of(node_reader *r, const json_t *json, span text) {
    restic_node borrowing = {0};
    r->made = &borrowing;
    r->name.n = r->target.n = r->xattrs.n = r->problem.n = r->blobs.n = 0;
    read_node(r, json);
    r->made = NULL;
    borrowing.text = text;
    return compact_copy(&borrowing, buf_span(&r->problem));
}

restic_node *restic_node_share(restic_node *node) {
    node->references++;
    return node;
}

void restic_node_drop(restic_node *node) {
    if (atomic_fetch_sub(&node->references, 1) > 1)
        return;
    buf_free(&node->memo);
    free(node);
}

void restic_tree_free(restic_tree *tree) {
    vec_each (node, &tree->nodes)
        restic_node_drop(*node);
    free(tree->nodes.at);
    *tree = (restic_tree){0};
}

static void add_node(restic_tree *tree, restic_node *node) {
    vec_add(&tree->nodes, node);
    tree->memory += node->memory;
}

static bool starts_with_node(span text, const restic_node *node) {
    return node->text.n > 0 && span_starts_with(text, node->text);
}

/* Passes those up to the node's name. A file whose attributes alone have changed keeps its memo. */
static size_t pass_earlier_nodes(const restic_tree *earlier, size_t next, restic_node *node) {
    for (; next < earlier->nodes.n; next++) {
        const restic_node *passed = earlier->nodes.at[next];
        if (span_compare(passed->e.name, node->e.name) > 0)
            break;
        if (passed->memo.n && node->blob_count && digest_equal(&passed->key, &node->key)) {
            buf_set(&node->memo, buf_span(&passed->memo));
            node->memo_generation = passed->memo_generation;
        }
    }
    return next;
}

/* Returns false if the text is not spelled as restic spells it. */
static bool decode_node_by_node(node_reader *r, span text, const restic_tree *earlier, restic_tree *out) {
    size_t next = 0; /* the first of the earlier nodes that may still come */
    SCOPED(object_series) objects = {0};
    element_cursor cursor = element_cursor_of(text, "{\"nodes\":[", "]}");
    while (element_cursor_has_more(&cursor)) {
        restic_node *node;
        if (next < earlier->nodes.n && starts_with_node(cursor.rest, earlier->nodes.at[next])) {
            node = restic_node_share(earlier->nodes.at[next]);
            next++;
        } else {
            const json_t *json;
            size_t size;
            if (object_series_next(&objects, cursor.rest, &json, &size) != OK)
                return false;
            node = node_of(r, json, (span){cursor.rest.p, size});
            next = pass_earlier_nodes(earlier, next, node);
        }
        add_node(out, node);
        element_cursor_skip(&cursor, node->text.n);
    }
    return !cursor.is_odd;
}

static STATUS decode_whole(node_reader *r, span text, restic_tree *out) {
    OWNED(json_t) document = NULL;
    TRY(restic_parse_json(text, &document));
    restic_fields in = restic_fields_of(document);
    const json_t *list = field_array(&in, "nodes");
    field_require(&in, "nodes", json_object_get(document, "nodes") != NULL);
    TRY(restic_fields_finish(&in));
    for (size_t i = 0; i < json_array_size(list); i++)
        add_node(out, node_of(r, json_array_get(list, i), (span){0}));
    return OK;
}

static bool is_in_order(const restic_tree *tree) {
    for (size_t i = 1; i < tree->nodes.n; i++)
        if (span_compare(tree->nodes.at[i - 1]->e.name, tree->nodes.at[i]->e.name) > 0)
            return false;
    return true;
}

static void sort_nodes(restic_tree *tree) {
    AUTO_FREE named_items sorted = {0};
    for (size_t i = 0; i < tree->nodes.n; i++)
        *vec_push(&sorted) = (named_item){tree->nodes.at[i]->e.name, i};
    vec_sort(&sorted, compare_named);
    restic_tree in_order = {0};
    vec_each (item, &sorted)
        add_node(&in_order, tree->nodes.at[item->index]);
    free(tree->nodes.at);
    *tree = in_order;
}

status restic_tree_decode(span text, const restic_tree *earlier, restic_tree *out) {
    TRY(restic_limit_values(text));
    SCOPED(node_reader) r = {0};
    if (!decode_node_by_node(&r, text, earlier ? earlier : &(restic_tree){0}, out)) {
        restic_tree_free(out);
        TRY(decode_whole(&r, text, out));
    }
    if (!is_in_order(out))
        sort_nodes(out);
    return OK;
}
