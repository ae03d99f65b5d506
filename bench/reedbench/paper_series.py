"""The paper's experiments B.1 and B.2 and its Table 2, on series of snapshots that anyone can make."""
import random
from pathlib import Path
from typing import Sequence

from . import inputs
from .bench import Bench, Word, remove, run, shell, size_of, warm_memory
from .paper_speed import NO_RATE_LIMIT, PAPER, write_data
from .servers import serve_reed
from .tools import Reed

DAYS, STUB = 7, 64
ON_THE_DISK = ("Documentation", "fs", "kernel", "mm", "net")


def write_disk_series(bench: Bench, top: Path) -> None:
    """An ext4 file system with a part of Linux on it. Each day a share of its files is brought up to a later
    version, and 300 files come and 100 go."""
    old, _, new = inputs.linux_trees(bench)
    start, rng = top / "start", random.Random(1)
    start.mkdir(parents=True)
    run("cp", "-a", *(old / part for part in ON_THE_DISK), start)
    run("/sbin/mke2fs", "-q", "-t", "ext4", "-b", 4096, "-d", start, top / "1", "512M")
    files = sorted(path.relative_to(start) for path in start.rglob("*") if path.is_file() and not path.is_symlink())
    changed = [name for name in files
               if (new / name).is_file() and (new / name).read_bytes() != (old / name).read_bytes()]
    doomed = rng.sample(sorted(set(files) - set(changed)), 100 * DAYS)
    arrivals = sorted((new / "drivers").rglob("*.c"))
    for day in range(2, DAYS + 1):
        commands = [f"mkdir day{day}", *(f"rm {name}" for name in doomed[day - 2::DAYS])]
        commands += [f"rm {name}\ncd /{name.parent}\nwrite {new / name} {name.name}\ncd /"
                     for name in changed[day - 2::DAYS - 1]]
        commands += [f"cd day{day}", *(f"write {path} {n}.c" for n, path in enumerate(rng.sample(arrivals, 300)))]
        (start / "commands").write_text("\n".join(commands) + "\n")
        run("cp", top / str(day - 1), top / str(day))
        run("/sbin/debugfs", "-w", "-f", start / "commands", top / str(day))
    remove(start)


def store_series(bench: Bench, days: Sequence[Path], flags: Sequence[str], replay: bool,
                 one_vault: bool) -> list[list[float]]:
    """For each day: the MB of packages and of metadata so far, and the MB/s up and down."""
    reed, source, rows = Reed(bench), bench.work / "source", []
    reed.init(*flags)
    with serve_reed(bench, reed, rate=NO_RATE_LIMIT):
        if replay:
            reed.program = bench.program("reed-replay")
        for number, day in enumerate(days):
            vault: list[Word] = ["--vault", "client" if one_vault else f"day{number}"]
            if not one_vault:
                reed("vault", "create", vault[1])
            remove(source, bench.work / "target")
            source.mkdir()
            if replay:
                shell('"$1" expand <"$2" >"$3"', bench.program("trace"), day, source / "day")
            else:
                run("cp", "-a", day, source / "day")
            size = size_of(source)
            with warm_memory(size):
                up = reed(*vault, "backup", source).seconds
            with warm_memory(size):
                down = reed(*vault, "restore", f"latest:{source}", "--target", bench.work / "target").seconds
            run("diff", "-rq", "--no-dereference", source, bench.work / "target")
            rows.append([size_of(reed.repo / "containers") / 1e6, size_of(reed.repo / "objects") / 1e6,
                         size / 1e6 / up, size / 1e6 / down])
    return rows


def one_series(bench: Bench, name: str, days: Sequence[Path], chunker: str, chunk_size: str) -> None:
    traces = [bench.work / f"trace{number}" for number in range(len(days))]
    rows: list[list[float]] = []
    logical = chunks = 0
    for number, (day, trace) in enumerate(zip(days, traces)):
        shell('"$1" record "$2" "$3" "$4" >"$5"', bench.program("trace"), day, chunker, chunk_size, trace)
        sizes = [int(line.split()[0]) for line in trace.read_text().splitlines()]
        logical, chunks = logical + sum(sizes), chunks + len(sizes)
        rows.append([number + 1, logical / 1e6, chunks * STUB / 1e6])
    ways = {"chunk": store_series(bench, traces, (*PAPER, "--keys", "chunk"), True, False),
            "segment": store_series(bench, traces, PAPER, True, False),
            "onevault": store_series(bench, traces, PAPER, True, True),
            "default": store_series(bench, days, (), False, True)}
    head = [f"{way}_{figure}" for way in ways for figure in ("physical", "metadata", "up", "down")]
    write_data(f"b-{name}", ["day", "logical", "stubs", *head],
               ([*row, *(cell for way in ways.values() for cell in way[n])] for n, row in enumerate(rows)))


def series(bench: Bench) -> None:
    disks = inputs.kept(bench.data / "ext4", lambda to: write_disk_series(bench, to))
    one_series(bench, "linux", inputs.linux_trees(bench), "rabin", "8K")
    one_series(bench, "ext4", [disks / str(day) for day in range(1, DAYS + 1)], "fixed", "4K")
