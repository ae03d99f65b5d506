/* A writer's catalog: what it needs of the state after some prefix of the entries, and its outbox. */

#define EMPTY 0
#define CLAIM 1  /* On the item, which the catalog already has. */
#define UPLOAD 2 /* Of the item, in the writer's own blob. */

typedef Catalog {
    bool has_item;
    bool saw_name;    /* An entry that it has applied names the writer's blob. */
    bool is_in_trash; /* That blob was entered for deletion, and may still be there. */
    byte fence;
    byte epoch;
    byte outbox
}
Catalog catalog[WRITERS];

inline copy_catalog(to, from) {
    to.has_item = from.has_item;
    to.saw_name = from.saw_name;
    to.is_in_trash = from.is_in_trash;
    to.fence = from.fence;
    to.epoch = from.epoch;
    to.outbox = from.outbox
}

inline clear_catalog(it) {
    it.has_item = false;
    it.saw_name = false;
    it.is_in_trash = false;
    it.fence = 0;
    it.epoch = 0;
    it.outbox = EMPTY
}

/* A catalog keeps no list of the names that are gone. The rebase learns of one only as it applies the entry. */
#define news_name_upload(w) (has(journal.named, UPLOADED(w)) && !catalog[w].saw_name)

#define upload_stands(w) \
    (unless_removed(REBASE_DELETED, !news_name_upload(w)) && \
     unless_removed(REBASE_EPOCH, catalog[w].epoch == journal.epoch) && \
     unless_removed(REBASE_RECORD, record_is_current))

inline rebase_outbox(w) {
    if
    :: catalog[w].outbox == UPLOAD && !upload_stands(w) -> catalog[w].outbox = EMPTY
    :: catalog[w].outbox == UPLOAD && upload_stands(w) && journal.place != NONE -> catalog[w].outbox = CLAIM
    :: catalog[w].outbox == CLAIM && !unless_removed(REBASE_REFERENT, journal.place != NONE) -> catalog[w].outbox = EMPTY
    :: else
    fi
}

inline catch_up(w) {
    rebase_outbox(w);
    catalog[w].has_item = (journal.place != NONE);
    catalog[w].saw_name = has(journal.named, UPLOADED(w));
    catalog[w].is_in_trash = has(journal.trash, UPLOADED(w));
    catalog[w].fence = journal.fence;
    catalog[w].epoch = journal.epoch
}

/* Once a backup has filled its outbox, it asks the catalog for nothing but what the rebase needs. */
inline clear_unused(w) {
    catalog[w].has_item = false;
    catalog[w].is_in_trash = false;
    catalog[w].fence = 0;
    if
    :: catalog[w].outbox != UPLOAD -> catalog[w].saw_name = false; catalog[w].epoch = 0
    :: else
    fi
}

/* The start of every turn. */
inline enter_outbox(w) {
    rebase_outbox(w);
    if
    :: catalog[w].outbox == UPLOAD ->
        check_sealing(catalog[w].epoch);
        journal.place = UPLOADED(w);
        journal.named = journal.named | only(UPLOADED(w))
    :: else
    fi;
    journal.claims = journal.claims | (catalog[w].outbox == EMPTY -> 0 : only(w));
    clear_catalog(catalog[w]);
    check_snapshots()
}

/* Someone copies the catalog and later puts the copy back, old outbox and all, even in the middle of a backup. A copy
 * that is made at the very start is a catalog that is thrown away. */
proctype PutBack(byte w) {
    Catalog copy;

    if
    :: d_step { copy_catalog(copy, catalog[w]) }
    :: d_step { catch_up(w); copy_catalog(copy, catalog[w]) }
    fi;
    atomic { copy_catalog(catalog[w], copy); clear_catalog(copy) }
    d_step { enter_outbox(w) }
}
