"""Backup and restore on a directory, beside restic and Borg."""
import json
import os
import statistics
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

from . import inputs
from .bench import GIB, Bench, Cost, Samples, megabytes, remove, run, table, warm_memory
from .tools import Reed, Tool, peers


def workloads(bench: Bench) -> dict[str, Path]:
    return {"2 GiB of random bytes": inputs.noise(bench, 2 * GIB), "Linux tree": inputs.linux_trees(bench, 1)[0]}


@cache
def room_for(source: Path) -> int:
    return int(run("du", "-sB1", source).output.split()[0]) * 21 // 20


def timed_backup(tool: Tool, source: Path) -> Cost:
    with warm_memory(room_for(source), source):
        return tool.backup(source)


def timed_restore(bench: Bench, tool: Tool, source: Path) -> Cost:
    """What comes back is compared with the source, after the clock has stopped."""
    target = bench.work / "target"
    with warm_memory(room_for(source)):
        cost = tool.restore(target)
    run("diff", "-rq", "--no-dereference", source, target / source.relative_to("/"))
    remove(target)
    return cost


def round_trips(bench: Bench, tools: list[Tool], sources: dict[str, Path], title: str) -> None:
    samples, added = Samples(), {}
    for name, source in sources.items():
        for _ in range(bench.runs):
            for tool in tools:
                tool.init()
                samples.add(f"{name}: first backup", tool.name, timed_backup(tool, source))
                if "random" not in name:
                    before = tool.size()
                    samples.add(f"{name}: again, unchanged", tool.name, tool.backup(source))
                    added[tool.name] = tool.size() - before
                samples.add(f"{name}: restore", tool.name, timed_restore(bench, tool, source))
                tool.erase()
    samples.show(title)
    table("Bytes that the unchanged backup adds", list(added), [list(added.values())])


def with_and_without_avx512(bench: Bench) -> list[Tool]:
    tools: list[Tool] = [Reed(bench)]
    if {"avx512bw", "sha_ni"} <= set(Path("/proc/cpuinfo").read_text().split()):
        tools.append(Reed(bench, "reed without AVX-512"))
        tools[-1].env["REED_SHA256"] = "shani"
    return tools


def against_peers(bench: Bench) -> None:
    round_trips(bench, with_and_without_avx512(bench) + peers(bench), workloads(bench), "On tmpfs")


def on_disk(bench: Bench) -> None:
    with tempfile.TemporaryDirectory(dir=bench.data) as work:
        bench = replace(bench, work=Path(work))
        round_trips(bench, [Reed(bench), *peers(bench)], workloads(bench), "On disk")


def million_files(bench: Bench) -> None:
    source = inputs.kept(bench.data / "million", inputs.write_million_files)
    round_trips(bench, [Reed(bench), *peers(bench)], {"A million files": source}, "A million files, on tmpfs")


def image(bench: Bench) -> None:
    tools = with_and_without_avx512(bench) + peers(bench)
    samples, added = Samples(), {}
    with tempfile.TemporaryDirectory(dir=bench.data) as folder:
        source = Path(folder)
        for tool in tools:
            inputs.write_noise(source / "image", inputs.IMAGE_SIZE, 0)
            tool.init()
            tool.backup(source)
            before = tool.size()
            for seed in range(bench.runs):
                inputs.change_one_percent(source / "image", seed)
                samples.add("4 GiB image, 1% changed", tool.name, timed_backup(tool, source))
            added[tool.name] = megabytes((tool.size() - before) / bench.runs)
            tool.erase()
    samples.show("A disk image")
    table("What each such backup adds", list(added), [list(added.values())])


def limit(bench: Bench) -> None:
    """Sets reed's time against that of the steps that it cannot avoid, shared evenly among the cores."""
    reed, samples, rows = Reed(bench), Samples(), []
    cores = len(os.sched_getaffinity(0))
    for name, source in workloads(bench).items():
        measured = []
        for _ in range(bench.runs):
            reed.init()
            samples.add(f"{name}: backup", "reed", timed_backup(reed, source))
            samples.add(f"{name}: restore", "reed", timed_restore(bench, reed, source))
            reed.erase()
            with warm_memory(2 * room_for(source), source):
                measured.append(json.loads(run(bench.program("limit"), source, bench.work).output))
            remove(bench.work / "copy")
        for work, parts in measured[0].items():
            steps = {step: statistics.median(one[work][step] for one in measured) for step in parts}
            least, ours = sum(steps.values()) / cores, samples.seconds(f"{name}: {work}", "reed")
            rows.append([f"{name}: {work}", ", ".join(f"{step} {seconds:.2f}" for step, seconds in steps.items()),
                         f"{least:.2f} s", f"{ours:.2f} s", f"{ours / least:.2f}"])
    table("The limit", ["Work", "Steps, in seconds of one core", f"On {cores} cores", "reed", "Multiple"], rows)
