"""Stored size, check, prune and single files, on three versions of Linux."""
from pathlib import Path

from . import inputs
from .bench import Bench, Samples, megabytes, remove, run, shell, table
from .tools import Borg, Reed, Restic, Tool, members, peers, runs_of


def time_upkeep(bench: Bench, tools: list[Tool], source: Path) -> None:
    samples, pruned = Samples(), {}
    for tool in tools:
        for _ in range(runs_of(bench, tool)):
            samples.add("`check --read-data`", tool.name, tool("check", "--read-data"))
            samples.add("`dump` of one file", tool.name, tool("dump", "latest", source / "kernel/sched/core.c"))
        tool("forget", *tool.snapshots()[:2])
        saved = tool.home.rename(bench.work / "saved")
        for _ in range(runs_of(bench, tool)):
            remove(tool.home)
            run("cp", "-a", saved, tool.home)
            samples.add("`prune`, after two were forgotten", tool.name, tool("prune"))
        pruned[tool.name] = megabytes(tool.size())
        remove(saved)
    fresh = Reed(bench, "fresh")
    fresh.init()
    fresh.backup(source)
    samples.show("Upkeep")
    table("The last version alone", [*pruned, "reed, fresh"], [[*pruned.values(), megabytes(fresh.size())]])


def versions(bench: Bench) -> None:
    with_upkeep = any(bench.chosen({"size": False, "upkeep": True}))
    reed, source = Reed(bench), bench.work / "linux"
    tools = [reed, *members(bench) * with_upkeep, *peers(bench)]
    for tool in tools:
        tool.init()
    for tree in inputs.linux_trees(bench):
        remove(source)
        run("cp", "-a", tree, source)
        for tool in tools:
            tool.backup(source)
    table("Three versions", ["Tool", "Size", "reed's, as a share of it"],
          ([tool.name, megabytes(tool.size()), f"{reed.size() / tool.size():.3f}"] for tool in tools))
    if with_upkeep:
        time_upkeep(bench, [tool for tool in tools if not isinstance(tool, Borg)], source)


def tarballs(bench: Bench) -> None:
    reed = Reed(bench)
    tools: list[Tool] = [reed, Restic(bench)]
    for tool in tools:
        tool.init()
    for tarball in inputs.linux_tarballs(bench):
        plain = bench.work / "linux.tar"
        shell('xz -dcT0 "$1" >"$2"', tarball, plain)
        reed("backup", "--from-tar", plain)
        tools[1].backup(plain)
    table("Three tarballs", ["reed `--from-tar`", "restic"], [[megabytes(tool.size()) for tool in tools]])
