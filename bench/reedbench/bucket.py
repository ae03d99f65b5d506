"""A bucket as the whole repository: a new machine, an unchanged backup, and many machines at once."""
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

from . import inputs
from .bench import MIB, SOURCE, Bench, Cost, Samples, Word, megabytes, read_through, remove, run, table, warm_memory
from .catalog import PACKAGES
from .servers import daemon, free_address, minio, requests_so_far
from .tools import Reed, Restic, Tool

SNAPSHOTS = 1000
MACHINES = 8
ROUND_TRIP_MS = 30


@dataclass(frozen=True)
class Bucket:
    port: int
    credentials: dict[str, str]
    hosts: dict[str, str]  # by the name of the way to it

    def url(self, way: str, prefix: str) -> str:
        return f"s3:http://{self.hosts[way]}/bench/{prefix}"

    def point(self, tool: Tool, way: str, prefix: str) -> None:
        url = self.url(way, prefix)
        tool.env |= self.credentials | {"REED_REPO": url, "RESTIC_REPOSITORY": url}

    def counted(self, tool: Tool, *words: Word) -> tuple[Cost, int]:
        before = requests_so_far(self.port)
        cost = tool(*words)
        return cost, requests_so_far(self.port) - before


NEAR, FAR = "loopback", f"{ROUND_TRIP_MS} ms"


@contextmanager
def open_bucket(bench: Bench) -> Iterator[Bucket]:
    with minio(bench.work / "minio") as (port, credentials):
        hosts = {NEAR: f"127.0.0.1:{port}", FAR: free_address()}
        with daemon(bench.program("delay"), hosts[FAR], hosts[NEAR], ROUND_TRIP_MS):
            yield Bucket(port, credentials, hosts)


def add_reed_snapshots(reed: Reed, notes: Path) -> None:
    """Each is a backup of one small file that has changed. A member's identity spares them the passphrase."""
    reed.add_users("scribe")
    reed("rekey", "admin", "--writers", "scribe")
    notes.mkdir()
    for number in range(1, SNAPSHOTS):
        (notes / "note").write_text(str(number))
        reed.as_user("scribe", "backup", "--vault", "admin", notes)


def add_restic_snapshots(restic: Restic) -> None:
    """A thousand backups would take restic a quarter of an hour. These copies add no index file, which favours it."""
    while (missing := SNAPSHOTS - len(ids := restic.snapshots())) > 0:
        restic("rewrite", "--new-host", f"copy-{len(ids)}", *ids[:missing])


def fetch_on_new_machine(bench: Bench, bucket: Bucket, tool: Tool, file: Path, *snapshot: Word) -> tuple[Cost, int]:
    home, tool.env["HOME"] = tool.env["HOME"], str(bench.work / "new-machine")
    try:
        cost, requests = bucket.counted(tool, "dump", *snapshot, file)
    finally:
        remove(Path(tool.env["HOME"]))
        tool.env["HOME"] = home
    assert cost.output == file.read_text(), f"{tool.name} gave other bytes for {file}"
    return cost, requests


def new_machine(bench: Bench) -> None:
    tree, samples = inputs.linux_trees(bench, 1)[0], Samples()
    requests: dict[str, dict[str, int]] = {}
    reed = Reed(bench)
    tools: list[Tool] = [reed, *[Restic(bench)] * bench.with_peers]

    def note(row: str, tool: Tool, measured: tuple[Cost, int]) -> None:
        samples.add(row, tool.name, measured[0])
        counts = requests.setdefault(row, {})
        counts[tool.name] = max(counts.get(tool.name, 0), measured[1])

    with open_bucket(bench) as bucket:
        first = {}
        for tool in tools:
            bucket.point(tool, NEAR, tool.name)
            tool.init()
            tool.backup(tree)
            first[tool.name] = tool.snapshots()[0]
            if isinstance(tool, Restic):
                add_restic_snapshots(tool)
        add_reed_snapshots(reed, bench.work / "notes")

        for way in bucket.hosts:
            for tool in tools:
                bucket.point(tool, way, tool.name)
                for _ in range(bench.runs):
                    for how, words in (("by id", [first[tool.name]]), ("by path", ["latest", "--path", str(tree)])):
                        note(f"A new machine gets one file, {how}, {way}", tool,
                             fetch_on_new_machine(bench, bucket, tool, tree / "Makefile", *words))
        read_through(tree)
        for way in bucket.hosts:
            for tool in tools:
                bucket.point(tool, way, tool.name)
                # Each way is another address, for which the caches have to be filled first.
                tool.backup(tree)
                for _ in range(bench.runs):
                    note(f"An unchanged backup, {way}", tool, bucket.counted(tool, "backup", tree))
    samples.show(f"A bucket with the Linux tree and {SNAPSHOTS:,} snapshots")
    table("Requests, at most", ["Work", *(tool.name for tool in tools)],
          ([row, *counts.values()] for row, counts in requests.items()))


def large_bucket(bench: Bench) -> None:
    """The synthetic packages exist only as rows, which reach the bucket in a checkpoint."""
    reed, source = Reed(bench), bench.work / "source"
    source.mkdir()
    (source / "file").write_text("one file")
    with open_bucket(bench) as bucket:
        reed.env |= bucket.credentials
        reed.init("--data-store", bucket.url(NEAR, "large"))
        reed.backup(source)
        run(SOURCE / "scripts" / "fill-catalog", reed.repo, PACKAGES)
        run("sqlite3", reed.repo / "catalog.db", f"UPDATE journal SET backlog_entries = {PACKAGES}")
        checkpoint = bucket.counted(reed, "backup", source)
        size = int(run("sqlite3", reed.repo / "catalog.db", "SELECT image_bytes FROM journal").output)
        remove(reed.repo)
        measured = {"The backup that makes the checkpoint": checkpoint}
        for way in bucket.hosts:
            bucket.point(reed, way, "large")
            measured[f"A new machine gets one file, {way}"] = fetch_on_new_machine(
                bench, bucket, reed, source / "file", "latest")
    table(f"16 million packages, in a checkpoint of {megabytes(size)}", ["Work", "Time", "Memory", "Requests"],
          ([row, f"{cost.seconds:.0f} s", f"{cost.memory:.0f} MB", count] for row, (cost, count) in measured.items()))


def back_up_at_once(machines: list[Tool], sources: list[Path]) -> Cost:
    with ThreadPoolExecutor(len(machines)) as pool:
        started = time.perf_counter()
        running = [pool.submit(machine.backup, source) for machine, source in zip(machines, sources)]
        costs = [backup.result() for backup in running]
        return Cost(time.perf_counter() - started, max(cost.memory for cost in costs), "")


def set_up_machines(bench: Bench, bucket: Bucket, name: str, way: str, is_shared: bool) -> list[Tool]:
    """For reed, each is a member with a vault of their own."""
    kind = Reed if name == "reed" else Restic
    machines: list[Tool] = [kind(bench, f"{name}-{n}") for n in range(MACHINES)]
    for n, machine in enumerate(machines):
        bucket.point(machine, way, f"{way.replace(' ', '')}-{'shared' if is_shared else n}")
        machine.erase()
        machine.home.mkdir()
        if n == 0 or not is_shared:
            machine("init")
        if isinstance(machine, Reed):
            machine.add_users(f"user{n}")
            machine.env["REED_IDENTITY"] = str(machine.identity(f"user{n}"))
            machine("vault", "create", f"user{n}")
    return machines


def eight_machines(bench: Bench) -> None:
    sources, samples = [inputs.noise(bench, 64 * MIB, n + 1) for n in range(MACHINES)], Samples()
    for source in sources:
        read_through(source)
    for name in ["reed", *["restic"] * bench.with_peers]:
        for _ in range(bench.runs):
            with open_bucket(bench) as bucket:
                for way in bucket.hosts:
                    for column in ("One repository", "Eight repositories"):
                        machines = set_up_machines(bench, bucket, name, way, column == "One repository")
                        with warm_memory(MACHINES * 64 * MIB):
                            samples.add(f"{name}, {way}", column, back_up_at_once(machines, sources))
    times = {row: [samples.seconds(row, column) for column in costs] for row, costs in samples.costs.items()}
    table("Eight machines back up 64 MiB each at once", ["Tool", "One repository", "Eight repositories", "Ratio"],
          ([row, f"{one:.2f} s", f"{eight:.2f} s", f"{one / eight:.2f}"] for row, (one, eight) in times.items()))
