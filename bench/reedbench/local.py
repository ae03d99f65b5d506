"""Backup and restore on a directory, beside restic and Borg."""
import json
import os
import statistics
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Callable

from . import inputs
from .bench import GIB, Bench, Cost, Samples, megabytes, read_through, remove, run, size_of, table, warm_memory
from .tools import Reed, Tool, members, peers, runs_of, turns, without_left_out


def workloads(bench: Bench, with_mixed: bool = False) -> dict[str, Path]:
    known: dict[str, Callable[[], tuple[str, Path]]] = {
        "random": lambda: ("2 GiB of random bytes", inputs.noise(bench, 2 * GIB)),
        "tree": lambda: ("Linux tree", inputs.linux_trees(bench, 1)[0]),
    }
    if with_mixed:
        known["mixed"] = lambda: ("Mixed corpus", inputs.mixed_corpus(bench))
    return dict(make() for make in bench.chosen(known))


@cache
def room_for(source: Path) -> int:
    return int(run("du", "-sB1", source).output.split()[0]) * 21 // 20


def timed_backup(tool: Tool, source: Path, is_cached: bool = False) -> Cost:
    with warm_memory(room_for(source), *[] if is_cached else [source]):
        return tool.backup(source)


def timed_restore(bench: Bench, tool: Tool, source: Path, compares: bool = True) -> Cost:
    """What comes back is compared with the source, after the clock has stopped."""
    target = bench.work / "target"
    with warm_memory(room_for(source)):
        cost = tool.restore(target)
    if compares:
        run("diff", "-rq", "--no-dereference", source, target / source.relative_to("/"))
    remove(target)
    return cost


def round_trips(bench: Bench, tools: list[Tool], sources: dict[str, Path], title: str) -> None:
    samples, stored, added = Samples(), [], []
    for name, source in sources.items():
        sizes, growth = {}, {}
        for number, tool in turns(bench, tools):
            if tool is tools[0]:
                read_through(source)
            tool.init()
            samples.add(f"{name}: first backup", tool.name, timed_backup(tool, source, is_cached=True))
            sizes[tool.name] = tool.size()
            if "random" not in name:
                samples.add(f"{name}: again, unchanged", tool.name, tool.backup(source))
                growth[tool.name] = tool.size() - sizes[tool.name]
            samples.add(f"{name}: restore", tool.name, timed_restore(bench, tool, source, compares=number == 0))
            tool.erase()
        stored.append([name, megabytes(size_of(source)), *map(megabytes, sizes.values())])
        if growth:
            added.append([name, *growth.values()])
    samples.show(title)
    table("Stored by the first backup", ["Work", "Input", *(tool.name for tool in tools)], stored)
    table("Bytes that the unchanged backup adds", ["Work", *(tool.name for tool in tools)], added)


def with_and_without_avx512(bench: Bench) -> list[Tool]:
    tools: list[Tool] = [Reed(bench)]
    if {"avx512bw", "sha_ni"} <= set(Path("/proc/cpuinfo").read_text().split()):
        tools.append(Reed(bench, "reed without AVX-512"))
        tools[-1].env["REED_SHA256"] = "shani"
    return without_left_out(bench, tools)


def against_peers(bench: Bench) -> None:
    tools = with_and_without_avx512(bench) + members(bench) + peers(bench)
    round_trips(bench, tools, workloads(bench, with_mixed=True), "On tmpfs")


def on_disk(bench: Bench) -> None:
    with tempfile.TemporaryDirectory(dir=bench.data) as work:
        bench = replace(bench, work=Path(work))
        round_trips(bench, [Reed(bench), *peers(bench)], workloads(bench), "On disk")


def million_files(bench: Bench) -> None:
    source = inputs.kept(bench.data / "million", inputs.write_million_files)
    round_trips(bench, [Reed(bench), *members(bench), *peers(bench)], {"A million files": source},
                "A million files, on tmpfs")


def image(bench: Bench) -> None:
    """The tools do not take turns here, because their repositories would not fit in memory together."""
    tools = with_and_without_avx512(bench) + members(bench) + peers(bench)
    samples, added = Samples(), {}
    with tempfile.TemporaryDirectory(dir=bench.data) as folder:
        source = Path(folder)
        inputs.write_noise(source / "image", inputs.IMAGE_SIZE, 0)
        for tool in tools:
            tool.init()
            tool.backup(source)
            before = tool.size()
            for seed in range(runs_of(bench, tool)):
                inputs.change_one_percent(source / "image", seed)
                # No tool writes more than half of the image again.
                with warm_memory(inputs.IMAGE_SIZE // 2, source):
                    samples.add("4 GiB image, 1% changed", tool.name, tool.backup(source))
            added[tool.name] = megabytes((tool.size() - before) / runs_of(bench, tool))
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
