"""The paper's Table 1 and experiments A.1 to A.4. Each writes data files in docs/paper/."""
import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterable, Sequence

from . import inputs
from .bench import GIB, MIB, SOURCE, Bench, Word, read_through, run, size_of, table, warm_memory
from .keys import READERS, add_noise, rekey_for
from .local import timed_backup, timed_restore
from .servers import serve_reed
from .tools import Reed

FIGURES = SOURCE / "docs" / "paper"
SIZE = 512 * MIB
CHUNK_SIZES, SEGMENT_SIZES = (2, 4, 8, 16, 64), (128, 256, 512, 1024, 2048, 4096)
PAPER = ("--chunker", "rabin", "--oprf", "rsa", "--compression", "none", "--no-padding")
SETTINGS: dict[str, Sequence[str]] = {"paper": PAPER, "default": ()}
NO_RATE_LIMIT = 1_000_000


def write_data(name: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    FIGURES.mkdir(exist_ok=True)
    (FIGURES / f"{name}.tsv").write_text("".join("\t".join(line) + "\n" for line in [head, *cells]))
    table(name, head, cells)


def draw_plots(bench: Bench) -> None:
    run("gnuplot", SOURCE / "bench" / "paper.gnuplot", cwd=FIGURES)


def micro(bench: Bench, *words: Word, env: dict[str, str] | None = None) -> dict[str, float]:
    results = [json.loads(run(bench.program("micro"), *words, env=env).output) for _ in range(bench.runs)]
    return {name: statistics.median(result[name] for result in results) for name in results[0]}


def key_generation(bench: Bench) -> None:
    reed, source = Reed(bench), inputs.noise(bench, SIZE)
    points = {(chunk, 1024) for chunk in CHUNK_SIZES} | {(8, segment) for segment in SEGMENT_SIZES}
    curves = {"rabin_rsa": ("rabin", "rsa"), "rabin_ristretto255": ("rabin", "ristretto255"),
              "fastcdc_ristretto255": ("fastcdc", "ristretto255")}
    steps, speed = [], {}
    read_through(source)
    for curve, (chunker, oprf) in curves.items():
        reed.init("--oprf", oprf)
        with serve_reed(bench, reed, rate=NO_RATE_LIMIT):
            client = reed.identity("client")
            for batch in (1, 256) if chunker == "rabin" else ():
                steps.append([oprf, batch, *micro(bench, "oprf", client, batch, env=reed.env).values()])
            for chunk, segment in points:
                speed[curve, chunk, segment] = micro(bench, "keys", source, chunker, f"{chunk}K", f"{segment}K",
                                                     client, env=reed.env)["speed"]
    write_data("table1", ["oprf", "batch", "blind_us", "sign_us", "unblind_us", "whole_us"], steps)
    write_data("a1-chunk", ["chunk_KiB", *curves],
               ([chunk, *(speed[curve, chunk, 1024] for curve in curves)] for chunk in CHUNK_SIZES))
    write_data("a1-segment", ["segment_KiB", *curves],
               ([segment, *(speed[curve, 8, segment] for curve in curves)] for segment in SEGMENT_SIZES))


def encryption(bench: Bench) -> None:
    source = inputs.noise(bench, SIZE)
    write_data("a2", ["chunk_KiB", "enhanced", "basic"],
               ([chunk, *micro(bench, "encrypt", source, "rabin", f"{chunk}K").values()] for chunk in CHUNK_SIZES))


def up_and_down(bench: Bench, source: Path, *flags: str) -> list[float]:
    """In MB/s."""
    reed, times = Reed(bench), []
    for _ in range(bench.runs):
        reed.init(*flags)
        with serve_reed(bench, reed, rate=NO_RATE_LIMIT):
            times.append((timed_backup(reed, source).seconds, timed_restore(bench, reed, source).seconds))
    return [size_of(source) / 1e6 / statistics.median(way) for way in zip(*times)]


def together(bench: Bench, clients: int, flags: Sequence[str]) -> float:
    reed, size, times = Reed(bench), SIZE // 4, []
    sources = {f"user{n}": inputs.noise(bench, size, n) for n in range(clients)}
    for _ in range(bench.runs):
        reed.init(*flags)
        reed.add_users(*sources)
        with serve_reed(bench, reed, rate=NO_RATE_LIMIT), ThreadPoolExecutor(clients) as pool:
            with warm_memory(clients * size, *sources.values()):
                started = time.perf_counter()
                list(pool.map(lambda name: reed.as_user(name, "backup", sources[name]), sources))
                times.append(time.perf_counter() - started)
    return clients * size / 1e6 / statistics.median(times)


def transfer(bench: Bench) -> None:
    """The basic scheme needs a key for each chunk, which is slow, so it gets less data."""
    source, little = inputs.noise(bench, SIZE), inputs.noise(bench, SIZE // 16)
    curves = {"enhanced": (source, PAPER), "basic": (little, (*PAPER, "--scheme", "basic", "--keys", "chunk")),
              "default": (source, ())}
    write_data("a3-chunk", ["chunk_KiB", *(f"{curve}_{way}" for curve in curves for way in ("up", "down"))],
               ([chunk, *(speed for data, flags in curves.values()
                          for speed in up_and_down(bench, data, *flags, "--chunk-size", f"{chunk}K"))]
                for chunk in CHUNK_SIZES))
    write_data("a3-segment", ["segment_KiB", *SETTINGS],
               ([segment, *(up_and_down(bench, source, *flags, "--segment-size", f"{segment}K")[0]
                            for flags in SETTINGS.values())] for segment in SEGMENT_SIZES[::2]))
    write_data("a3-clients", ["clients", *SETTINGS],
               ([clients, *(together(bench, clients, flags) for flags in SETTINGS.values())]
                for clients in (1, 2, 4, 8)))


def delays(bench: Bench, reed: Reed, users: int, percent: int) -> list[float]:
    """Lazy, and active."""
    def once(lazy: bool) -> float:
        rekey_for(reed, "client", users, True)
        return rekey_for(reed, "client", users - users * percent // 100, lazy).seconds

    return [statistics.median(once(lazy) for _ in range(bench.runs)) for lazy in (True, False)]


def rekeying(bench: Bench) -> None:
    reed = Reed(bench)
    curves: dict[str, dict[int, list[float]]] = {"users": {}, "percent": {}, "GiB": {}}
    for flags in SETTINGS.values():
        reed.init(*flags)
        reed.add_users(*READERS)
        with serve_reed(bench, reed, rate=NO_RATE_LIMIT):
            for size, more in ((1, 1), (2, 1), (4, 2), (8, 4)):
                add_noise(reed, more * GIB, size)
                points = [("GiB", size, 500, 20)]
                if size == 2:
                    points += [("users", users, users, 20) for users in range(100, 501, 100)]
                    points += [("percent", percent, 500, percent) for percent in range(10, 51, 10)]
                for curve, x, users, percent in points:
                    curves[curve].setdefault(x, []).extend(delays(bench, reed, users, percent))
    columns = [f"{name}_{kind}" for name in SETTINGS for kind in ("lazy", "active")]
    for curve, rows in curves.items():
        write_data(f"a4-{curve.lower()}", [curve, *columns], ([x, *row] for x, row in rows.items()))
