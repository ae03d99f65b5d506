"""Rekeying, and what users save by sharing a store."""
from pathlib import Path

from . import inputs
from .bench import GIB, Bench, Cost, Samples, megabytes, shell, table, warm_memory
from .tools import PASSPHRASE, Reed, Restic

READERS = [f"reader{n}" for n in range(500)]


def add_noise(reed: Reed, size: int, seed: int) -> None:
    shell(inputs.NOISE + ' | "$3" backup --stdin', size, seed, reed.program, env=reed.env)


def rekey_for(reed: Reed, vault: str, readers: int, lazy: bool) -> Cost:
    return reed("rekey", vault, "--policy", " or ".join(READERS[:readers]), *["--lazy"] * lazy)


def bytes_written(reed: Reed, *words: str) -> int:
    """By the whole process: to the stores, the catalog and its log."""
    counts = shell('"$@"; cat "/proc/$$/io"', reed.program, "-q", *words, env=reed.env).output
    return int(counts.partition("wchar:")[2].split()[0])


def copy_with_restic(bench: Bench, samples: Samples, row: str) -> None:
    old, new = Restic(bench), Restic(bench, "copy")
    old.init()
    old.backup(inputs.noise(bench, 2 * GIB))
    new.env["RESTIC_FROM_PASSWORD"] = PASSPHRASE
    for _ in range(bench.runs):
        new.init()
        with warm_memory(2 * GIB):
            samples.add(row, "restic", new("copy", "--from-repo", old.repo))
    old.erase()
    new.erase()


def rekey(bench: Bench) -> None:
    reed, samples, written = Reed(bench), Samples(), []
    if bench.with_peers:
        copy_with_restic(bench, samples, "2 GiB, active")
    reed.init()
    reed.add_users("owner", *READERS)
    reed.env["REED_IDENTITY"] = str(reed.identity("owner"))
    for total, more in ((2, 2), (8, 6)):
        add_noise(reed, more * GIB, total)
        rekey_for(reed, "owner", len(READERS), True)
        for _ in range(bench.runs):
            samples.add(f"{total} GiB, lazy", "reed", rekey_for(reed, "owner", len(READERS), True))
            samples.add(f"{total} GiB, active", "reed", rekey_for(reed, "owner", len(READERS), False))
        size = bytes_written(reed, "rekey", "owner")
        written.append([f"{total} GiB", megabytes(size), f"{size / total / GIB:.3%}"])
    samples.show("Rekeying a vault with 500 readers; for restic, `copy` to a new repository")
    table("What an active rekey writes", ["Vault", "Written", "Share"], written)


def stored_by(reed: Reed, trees: list[Path]) -> int:
    """Each tree is another user's."""
    names = [f"user{n}" for n in range(len(trees))]
    reed.init()
    reed.add_users(*names)
    for name, tree in zip(names, trees):
        reed.as_user(name, "backup", tree)
    return reed.size()


def sharing(bench: Bench) -> None:
    reed, trees = Reed(bench), inputs.linux_trees(bench)
    alone = [stored_by(reed, [tree]) for tree in trees]
    twice, together = stored_by(reed, trees[:1] * 2), stored_by(reed, trees)
    table("Sharing a store", ["Users", "Size", "Against", "Ratio"], [
        ["Two, with the same tree", megabytes(twice), f"one: {megabytes(alone[0])}", f"{twice / alone[0]:.3f}"],
        ["Three, with a version each", megabytes(together), f"three repositories: {megabytes(sum(alone))}",
         f"{together / sum(alone):.3f}"]])
