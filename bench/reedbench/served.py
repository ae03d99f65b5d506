"""Through a server, over a long round trip, in a crowd, and on S3. All of it runs on this one machine."""
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import inputs
from .bench import GIB, MIB, Bench, Samples, megabytes, run, size_of, table
from .local import timed_backup, timed_restore, workloads
from .servers import minio, requests_so_far, serve_reed, serve_restic
from .tools import Reed, Restic, Tool, members, restics, turns


def up_and_down(bench: Bench, samples: Samples, tool: Tool, name: str, source: Path) -> None:
    samples.add(f"{name}: backup", tool.name, timed_backup(tool, source))
    samples.add(f"{name}: restore", tool.name, timed_restore(bench, tool, source))


def against_rclone(bench: Bench) -> None:
    reed, restic, samples = Reed(bench), Restic(bench), Samples()
    name, source = next(iter(workloads(bench).items()))
    for _ in range(bench.runs):
        reed.init()
        with serve_reed(bench, reed):
            up_and_down(bench, samples, reed, name, source)
        reed.erase()
        if bench.with_peers:
            restic.init()
            with serve_restic(restic):
                up_and_down(bench, samples, restic, name, source)
            restic.erase()
    samples.show("Over TLS on the loopback")


def latency(bench: Bench) -> None:
    samples = Samples()
    ways = {"Direct": None, "Through the proxy": 50}
    for name, source in workloads(bench).items():
        for _ in range(bench.runs):
            for way, delay in ways.items():
                reed = Reed(bench)
                reed.name = way
                reed.init()
                with serve_reed(bench, reed, delay):
                    up_and_down(bench, samples, reed, name, source)
                reed.erase()
    times = {row: [samples.seconds(row, way) for way in ways] for row in samples.costs}
    table("With a round trip of 50 ms", ["Work", *ways, "Share of the rate"],
          ([row, f"{near:.2f} s", f"{far:.2f} s", f"{near / far:.0%}"] for row, (near, far) in times.items()))


def threshold(bench: Bench) -> None:
    """The key managers' work counts too, since they run on the same cores."""
    samples = Samples()
    ways = {"One key manager": (1, 1), "2 of 3": (3, 2)}
    for name, source in workloads(bench).items():
        for _ in range(bench.runs):
            for way, (managers, needed) in ways.items():
                reed = Reed(bench)
                reed.init()
                with serve_reed(bench, reed, managers=managers, threshold=needed):
                    samples.add(name, way, timed_backup(reed, source))
                reed.erase()
    times = {row: [samples.seconds(row, way) for way in ways] for row in samples.costs}
    table("A first backup through a server, under a threshold", ["Work", *ways, "Share of the rate"],
          ([row, f"{one:.2f} s", f"{shared:.2f} s", f"{one / shared:.0%}"] for row, (one, shared) in times.items()))


def crowd(bench: Bench) -> None:
    clients, size = 64, 64 * MIB
    reed = Reed(bench)
    sources = {f"user{n}": inputs.noise(bench, size, n if n % 2 else 0) for n in range(clients)}

    def restore(name: str) -> None:
        reed.as_user(name, "restore", f"latest:{sources[name]}", "--target", bench.work / name)
        run("diff", "-r", sources[name], bench.work / name)

    reed.init()
    reed.add_users(*sources)
    with serve_reed(bench, reed) as server, ThreadPoolExecutor(clients) as pool:
        started = time.perf_counter()
        list(pool.map(lambda name: reed.as_user(name, "backup", sources[name]), sources))
        saved = time.perf_counter()
        list(pool.map(restore, sources))
        restored = time.perf_counter()
        peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{server}/status").read_text())[0])
    table("64 clients at once with 64 MiB each, half of them the same",
          ["Backups", "Restores, compared", "Distinct data", "In containers", "Server's peak memory"],
          [[f"{saved - started:.1f} s", f"{restored - saved:.1f} s", megabytes(len(set(sources.values())) * size),
            megabytes(size_of(reed.repo / "containers")), f"{peak / 1024:.0f} MiB"]])


def on_s3(bench: Bench) -> None:
    samples, requests = Samples(), {}
    tools = [Reed(bench), *members(bench), *restics(bench)]
    for name, source in workloads(bench).items():
        size = size_of(source)
        for number, tool in turns(bench, tools):
            with minio(bench.work / "minio") as (port, credentials):
                store = f"s3:http://127.0.0.1:{port}/bench/repo"
                tool.env |= credentials | {"RESTIC_REPOSITORY": store, "REED_REPO": store}
                tool.init()
                before = requests_so_far(port)
                samples.add(f"{name}: backup", tool.name, timed_backup(tool, source, is_cached=tool is not tools[0]))
                requests[name, tool.name] = f"{(requests_so_far(port) - before) * GIB / size:.0f}"
                samples.add(f"{name}: restore", tool.name, timed_restore(bench, tool, source, compares=number == 0))
    samples.show("Against MinIO")
    table("Requests for each GiB backed up", ["Work", "Tool", "Requests"],
          ([*key, count] for key, count in requests.items()))
