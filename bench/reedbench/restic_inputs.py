"""Repositories of restic that hold the Linux tree. Each is made once, and kept. Copy one before changing it."""
import random
from pathlib import Path

from . import inputs
from .bench import Bench, Word, remove, run
from .tools import PASSPHRASE

HISTORY_LENGTH = 100


def source_of(bench: Bench) -> Path:
    """The path that all their snapshots have."""
    return bench.work.parent / "reed-bench-linux"


def restic(bench: Bench, repository: Path, *words: Word) -> None:
    run("restic", "-r", repository, "--cache-dir", bench.work / "making-cache", *words,
        env={"RESTIC_PASSWORD": PASSPHRASE})


def back_up_versions(bench: Bench, repository: Path) -> None:
    restic(bench, repository, "init")
    for tree in inputs.linux_trees(bench):
        run("cp", "-a", tree, source_of(bench))
        restic(bench, repository, "backup", source_of(bench))
        remove(source_of(bench))


def three_versions(bench: Bench) -> Path:
    """A snapshot of each version."""
    return inputs.kept(bench.data / "restic-versions", lambda to: back_up_versions(bench, to))


def back_up_history(bench: Bench, repository: Path) -> None:
    source, rng = source_of(bench), random.Random(1)
    run("cp", "-a", inputs.linux_trees(bench, 1)[0], source)
    files = sorted(path for path in source.rglob("*") if path.is_file() and not path.is_symlink())
    restic(bench, repository, "init")
    for number in range(HISTORY_LENGTH):
        for path in rng.sample(files, len(files) // 100 if number else 0):
            with path.open("a") as file:
                file.write(f"/* change {number}: {rng.getrandbits(64):x} */\n")
        restic(bench, repository, "backup", "--no-scan", source)
    remove(source)


def long_history(bench: Bench) -> Path:
    """100 snapshots of the oldest version. Before each but the first, a line is added to a random 1% of the files."""
    return inputs.kept(bench.data / "restic-history", lambda to: back_up_history(bench, to))
