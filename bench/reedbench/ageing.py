"""What a hundred generations do to a repository: its requests, its size, and a search through its history."""
import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Callable

from . import inputs
from .bench import Bench, Samples, Word, megabytes, remove, run, size_of, table
from .servers import bytes_sent_so_far, minio, requests_so_far
from .tools import Member, Tool, restics

FILES, GENERATIONS, KEPT = 20_000, 100, 30
RANDOM_FILE_BYTES = 8000
UNCHANGED_SNAPSHOTS, CHANGED_SNAPSHOTS = 60, 20
FileChange = Callable[[Path, random.Random], None]


def flat_paths(top: Path) -> list[Path]:
    return [top / f"{n // 100:03}" / f"{n % 100:02}" for n in range(FILES)]


def write_random_files(top: Path) -> list[Path]:
    rng, files = random.Random(1), flat_paths(top)
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        rewrite(file, rng)
    return files


def rewrite(file: Path, rng: random.Random) -> None:
    file.write_bytes(rng.randbytes(RANDOM_FILE_BYTES))


def copy_source_files(bench: Bench, top: Path, is_deep: bool) -> list[Path]:
    """C files of the Linux tree, of 8 KB on average: under their own paths, or in directories of 100."""
    tree = inputs.linux_trees(bench, 1)[0]
    listed = run("find", tree, "-type", "f", "-name", "*.[ch]", "-size", "+2500c", "-size", "-20000c", "-printf",
                 r"%P\n").output.splitlines()
    names = sorted(random.Random(1).sample(sorted(listed), FILES))
    files = [top / name for name in names] if is_deep else flat_paths(top)
    for name, file in zip(names, files):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes((tree / name).read_bytes())
    return files


def edit(file: Path, rng: random.Random) -> None:
    """Replaces one line with a new one."""
    lines = file.read_bytes().split(b"\n")
    lines[rng.randrange(len(lines))] = b"\tvalue = %d;" % rng.getrandbits(32)
    file.write_bytes(b"\n".join(lines))


def back_up_generations(tools: list[Tool], top: Path, files: list[Path], change: FileChange) -> None:
    """Nothing is timed here, so the tools work side by side."""
    rng = random.Random(2)
    with ThreadPoolExecutor(len(tools)) as pool:
        for generation in range(GENERATIONS):
            for file in rng.sample(files, FILES // 100) if generation else []:
                change(file, rng)
            for backup in [pool.submit(tool.backup, top) for tool in tools]:
                backup.result()


def replace_laptop(reed: Member, top: Path) -> None:
    """Gives the member new keys and an empty cache, and makes their first backup."""
    reed.replace_keys()
    reed.env["HOME"] = str(reed.home / "new-laptop")
    reed.backup(top)


def random_series(bench: Bench) -> None:
    reed, top, target = Member(bench), bench.work / "random", bench.work / "target"
    files, rows = write_random_files(top), []
    with minio(bench.work / "minio") as (port, credentials):
        def count(work: str, *words: Word) -> None:
            requests, sent = requests_so_far(port), bytes_sent_so_far(port)
            cost = reed(*words)
            rows.append([work, f"{requests_so_far(port) - requests:,}", megabytes(bytes_sent_so_far(port) - sent),
                         f"{cost.seconds:.2f} s", f"{cost.memory:.0f} MB"])

        def restore(work: str) -> None:
            count(work, "restore", f"latest:{top}", "--target", target)
            run("diff", "-rq", top, target)
            remove(target)

        reed.env |= credentials | {"REED_REPO": f"s3:http://127.0.0.1:{port}/bench/repo"}
        reed.init()
        back_up_generations([reed], top, files, rewrite)
        restore("Restore the newest, before any prune")
        count("`check` without data, before any prune", "check")
        count(f"`forget --keep-last {KEPT} --prune`", "forget", "--keep-last", KEPT, "--prune")
        restore("Restore the newest")
        count("`check` without data", "check")
        count("`prune` again", "prune")
    remove(top)
    reed.erase()
    table(f"{FILES:,} random files on MinIO, after {GENERATIONS} generations",
          ["Work", "Requests", "Read", "Time, of one run", "Memory"], rows)


def parts_of(repo: Path) -> str:
    sizes = {part.name: size_of(part) if part.is_dir() else part.stat().st_size for part in sorted(repo.iterdir())}
    return ", ".join(f"{name} {size / 1e6:.1f}" for name, size in sizes.items() if size >= 50_000)


def source_series(bench: Bench, is_deep: bool = False) -> None:
    reed, top, rows = Member(bench), bench.work / "source", []
    tools = [reed, *restics(bench)[:1]]

    def note_sizes(moment: str) -> None:
        ours, *theirs = (tool.size() for tool in tools)
        rows.append([moment, megabytes(ours), parts_of(reed.repo),
                     *(f"{megabytes(size)}, **{ours / size:.3f}**" for size in theirs)])

    files = copy_source_files(bench, top, is_deep)
    for tool in tools:
        tool.init()
    back_up_generations(tools, top, files, edit)
    note_sizes(f"After {GENERATIONS} generations")
    for tool in tools:
        tool("forget", "--keep-last", KEPT, "--prune")
    note_sizes(f"After `forget --keep-last {KEPT} --prune`")
    pruned = reed.size()

    # The new laptop meets the vault as an ordinary prune leaves it, and so does the compaction.
    saved, env = bench.work / "saved", dict(reed.env)
    run("cp", "-a", reed.home, saved)
    replace_laptop(reed, top)
    added = reed.size() - pruned
    reed.erase()
    saved.rename(reed.home)
    reed.env = env
    reed("prune", "--compact")
    note_sizes("After reed's `prune --compact`")

    size, directories = sum(file.stat().st_size for file in files), len({file.parent for file in files})
    table(f"{FILES:,} source files of {megabytes(size)} in {directories:,} directories",
          ["Size", "reed", "Its parts, in MB", *(f"{tool.name}, and reed's share of it" for tool in tools[1:])], rows)
    table("A replaced laptop's first backup", ["Repository", "Added, with the rekey", "Share"],
          [[megabytes(pruned), megabytes(added), f"{added / pruned:.1%}"]])
    remove(top, *(tool.home for tool in tools))


def search(bench: Bench) -> None:
    """A search reads only listings, so touching a file is as good as editing it."""
    reed, samples, tree = Member(bench), Samples(), bench.work / "linux"
    run("cp", "-a", inputs.linux_trees(bench, 1)[0], tree)
    files = [tree / name for name in sorted(run("find", tree, "-type", "f", "-printf", r"%P\n").output.splitlines())]
    rng = random.Random(3)

    def measure(row: str, snapshots: int, *flags: Word) -> None:
        for _ in range(bench.runs):
            cost = reed("find", "core.c", *flags)
            assert cost.output.count("/kernel/sched/core.c") == snapshots, "a match is missing"
            samples.add(row, "reed", cost)

    reed.init()
    reed.backup(tree)
    measure("One tree", 1)
    for _ in range(UNCHANGED_SNAPSHOTS - 1):
        reed.backup(tree)
    measure(f"{UNCHANGED_SNAPSHOTS} unchanged trees", UNCHANGED_SNAPSHOTS)
    count = len(files) // 100
    for kind in ("neighbouring", "scattered"):
        for _ in range(CHANGED_SNAPSHOTS):
            first = rng.randrange(len(files) - count)
            for file in files[first:first + count] if kind == "neighbouring" else rng.sample(files, count):
                file.touch()
            reed("backup", "--tag", kind, tree)
        measure(f"{CHANGED_SNAPSHOTS} trees, each with 1% of {kind} files changed", CHANGED_SNAPSHOTS, "--tag", kind)
    table("`find` in the Linux tree, with an identity file", ["Snapshots", "Time", "Of one tree"],
          ([row, samples.cell(row, "reed"), f"{samples.seconds(row, 'reed') / samples.seconds('One tree', 'reed'):.1f}"]
           for row in samples.costs))
    remove(tree, reed.home)


def ageing(bench: Bench) -> None:
    known: dict[str, Callable[[Bench], None]] = {
        "random": random_series, "source": source_series, "deep-source": partial(source_series, is_deep=True),
        "find": search,
    }
    for measure in bench.chosen(known):
        measure(bench)
