"""Running whole processes, timing them, and printing tables."""
import mmap
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterable, Iterator, Mapping, Sequence, TypeVar

SOURCE = Path(__file__).resolve().parents[2]
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
MADV_POPULATE_WRITE = 23
Word = str | Path | int
Item = TypeVar("Item")
WITH_IDENTITY = "reed with an identity file"


@dataclass(frozen=True)
class Bench:
    build: Path
    data: Path  # inputs, kept between runs
    work: Path  # empty at the start of a suite
    runs: int
    with_peers: bool
    baseline: Path | None = None  # the directory of another build
    other_restic: Path | None = None  # the program of another version
    left_out: frozenset[str] = frozenset()  # tools, by their names in the tables
    workloads: tuple[str, ...] = ()  # of this suite; empty for all

    def chosen(self, known: Mapping[str, Item]) -> list[Item]:
        if unknown := set(self.workloads) - set(known):
            sys.exit(f"this suite has no workload {', '.join(sorted(unknown))}. It has: {', '.join(known)}")
        return [item for name, item in known.items() if name in self.workloads or not self.workloads]

    def program(self, name: str) -> Path:
        return self.build / "bench" / name


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: float  # peak, in MB
    output: str


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """The caller's own repositories and credentials stay out of it."""
    kept = {name: os.environ[name] for name in ("PATH", "HOME", "LANG") if name in os.environ}
    return kept | dict(extra or {})


def run(*words: Word, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> Cost:
    # A child of this process would inherit its peak memory.
    with tempfile.NamedTemporaryFile("r") as peak:
        started = time.perf_counter()
        done = subprocess.run(["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, words)], cwd=cwd,
                              env=environment(env), capture_output=True, text=True, stdin=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{' '.join(map(str, words))[:300]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return Cost(seconds, int(peak.read()) * KIB / 1e6, done.stdout)


def shell(script: str, *words: Word, env: Mapping[str, str] | None = None) -> Cost:
    return run("bash", "-euo", "pipefail", "-c", script, "bash", *words, env=env)


def remove(*paths: Path) -> None:
    subprocess.run(["rm", "-rf", "--", *paths], check=True)


def size_of(*paths: Path) -> int:
    return sum(os.lstat(os.path.join(folder, name)).st_size
               for path in paths for folder, _, names in os.walk(path) for name in names)


def read_through(path: Path) -> None:
    shell('find "$1" -type f -exec cat {} + >/dev/null', path)


@contextmanager
def warm_memory(size: int, *sources: Path) -> Iterator[None]:
    """For a process that will read those and write so much. A virtual machine may hand large runs of free pages back
    to its host, and getting one again can cost more than the work being measured. So this touches the memory
    beforehand, and frees all but a page in every MiB, which leaves only short runs."""
    size += 256 * MIB
    for source in sources:
        read_through(source)
    os.sync()
    with mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE) as reserve:
        reserve.madvise(mmap.MADV_NOHUGEPAGE)
        reserve.madvise(MADV_POPULATE_WRITE)
        for at in range(0, size - MIB, MIB):
            reserve.madvise(mmap.MADV_DONTNEED, at, MIB - mmap.PAGESIZE)
        yield


class Samples:
    """Costs by row and by tool."""

    def __init__(self) -> None:
        self.costs: dict[str, dict[str, list[Cost]]] = defaultdict(lambda: defaultdict(list))

    def add(self, row: str, tool: str, cost: Cost) -> None:
        print(f"  {row}, {tool}: {cost.seconds:.2f} s, {cost.memory:.0f} MB", file=sys.stderr)
        self.costs[row][tool].append(cost)

    def seconds(self, row: str, tool: str) -> float:
        return statistics.median(cost.seconds for cost in self.costs[row][tool])

    def memory(self, row: str, tool: str) -> float:
        return statistics.median(cost.memory for cost in self.costs[row][tool])

    def peers(self, row: str) -> list[str]:
        return [tool for tool in self.costs[row] if tool.startswith(("restic", "Borg"))]

    def show(self, title: str) -> None:
        """Each of reed's times has its ratio to the fastest peer's."""
        tools = list(dict.fromkeys(tool for row in self.costs.values() for tool in row))
        timed = [tool for tool in tools if tool != WITH_IDENTITY]
        table(title, ["Work", *timed], ([row, *(self.cell(row, tool) for tool in timed)] for row in self.costs))
        if WITH_IDENTITY in tools:
            self.show_memory(title, [WITH_IDENTITY, *(tool for tool in tools if tool.startswith("restic"))])

    def show_memory(self, title: str, tools: list[str]) -> None:
        table(f"{title}: memory without a passphrase", ["Work", *tools],
              ([row, *(f"{self.memory(row, tool):.0f} MB" if tool in costs else "" for tool in tools)]
               for row, costs in self.costs.items()))

    def cell(self, row: str, tool: str) -> str:
        if tool not in self.costs[row]:
            return ""
        seconds, times = self.seconds(row, tool), [cost.seconds for cost in self.costs[row][tool]]
        digits = 3 if seconds < 0.1 else 2
        parts = [f"{seconds:.{digits}f} s"]
        if len(times) > 1:
            parts[0] += f" ({min(times):.{digits}f}–{max(times):.{digits}f})"
        if self.peers(row) and tool.startswith("reed"):
            parts.append(f"**{min(self.seconds(row, peer) for peer in self.peers(row)) / seconds:.1f}×**")
        return ", ".join([*parts, f"{self.memory(row, tool):.0f} MB"])


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"
