"""Rekeying, what users save by sharing a store, and what a large team costs."""
from pathlib import Path

from . import inputs
from .bench import GIB, Bench, Cost, Samples, megabytes, remove, run, shell, size_of, table, warm_memory
from .tools import PASSPHRASE, Member, Reed, Restic

READERS = [f"reader{n}" for n in range(500)]
TEAM_SIZE = 5000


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


def timed_restore(bench: Bench, reed: Reed, size: int) -> Cost:
    with warm_memory(size):
        cost = reed.restore(bench.work / "restored")
    remove(bench.work / "restored")
    return cost


def timed_data_rekey(reed: Reed, size: int) -> Cost:
    with warm_memory(min(size, 2 * GIB)):
        return reed("rekey", "member", "--data")


def data_rekey(bench: Bench) -> None:
    """Each run starts from a new repository, so that its first rekey meets shared data."""
    reed, samples, restores = Member(bench), Samples(), Samples()
    if bench.with_peers:
        copy_with_restic(bench, samples, "2 GiB")
    for _ in range(bench.runs):
        reed.init()
        reed.backup(inputs.noise(bench, 2 * GIB))
        restores.add("2 GiB", "before", timed_restore(bench, reed, 2 * GIB))
        samples.add("2 GiB", "reed", timed_data_rekey(reed, 2 * GIB))
        restores.add("2 GiB", "wrapped", timed_restore(bench, reed, 2 * GIB))
        samples.add("2 GiB, once more", "reed", timed_data_rekey(reed, 2 * GIB))
    for _ in range(bench.runs):
        reed.init()
        reed.backup(inputs.linux_trees(bench)[0])
        restores.add("Linux tree", "before", timed_restore(bench, reed, 2 * GIB))
        samples.add("Linux tree", "reed", timed_data_rekey(reed, GIB))
        restores.add("Linux tree", "wrapped", timed_restore(bench, reed, 2 * GIB))
    reed.init()
    add_noise(reed, 8 * GIB, 8)
    samples.add("8 GiB, one run", "reed", timed_data_rekey(reed, 8 * GIB))
    samples.show("`rekey --data`; for restic, `copy` to a new repository")
    table("Restoring wrapped data", ["Data", "Before", "Wrapped", "Speed"],
          ([row, restores.cell(row, "before"), restores.cell(row, "wrapped"),
            f"{restores.seconds(row, 'before') / restores.seconds(row, 'wrapped'):.0%}"] for row in restores.costs))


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


def measure_team(bench: Bench, version: int, samples: Samples) -> list[str]:
    """Returns the row of sizes. The first member's identity has the oldest anchor, and so the most to verify."""
    reed, column = Reed(bench), f"format {version}"
    reed.init("--format", str(version))
    run(bench.program("members"), reed.repo, TEAM_SIZE, reed.home, env=reed.env)
    rosters = size_of(reed.repo / "keys/rosters", reed.repo / "spare/keys/rosters")
    key_store = reed.size() - sum(path.stat().st_size for path in reed.repo.glob("catalog.db*"))

    data = reed.home / "data"
    data.mkdir()
    (data / "file").write_text("one small file\n")
    for _ in range(bench.runs):
        for name in ("member1", f"member{TEAM_SIZE}"):
            remove(reed.home / ".cache", reed.home / ".local")
            samples.add(f"A new machine's first backup, as {name}", column, reed.as_user(name, "backup", data))
        samples.add("A later backup", column, reed.as_user(f"member{TEAM_SIZE}", "backup", data))
    for number in range(bench.runs):
        samples.add("Adding one more", column, reed("user", "add", f"late{number}", "--out-dir", reed.home))
    reed.erase()
    return [column, megabytes(key_store), megabytes(rosters)]


def many_members(bench: Bench) -> None:
    """Format 1 stands in for release 1.0. It needs 4 GB, so it counts as a peer."""
    samples = Samples()
    sizes = [measure_team(bench, version, samples) for version in ((2, 1) if bench.with_peers else (2,))]
    title = f"{TEAM_SIZE:,} members, added one at a time"
    table(title, ["Repository", "Key store", "Of that, both copies of the rosters"], sizes)
    samples.show(title)
