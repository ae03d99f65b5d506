"""Stored size, check, prune and single files, on three versions of Linux."""
from . import inputs
from .bench import Bench, Samples, megabytes, remove, run, shell, table
from .tools import Reed, Restic, Tool, peers


def versions(bench: Bench) -> None:
    reed, fresh = Reed(bench), Reed(bench, "fresh")
    tools = [reed, *peers(bench)]
    source = bench.work / "linux"
    for tool in [*tools, fresh]:
        tool.init()
    for tree in inputs.linux_trees(bench):
        remove(source)
        run("cp", "-a", tree, source)
        for tool in tools:
            tool.backup(source)
    fresh.backup(source)
    table("Three versions", [tool.name for tool in tools], [[megabytes(tool.size()) for tool in tools]])
    samples, pruned = Samples(), {}
    for tool in tools[:2]:
        saved = bench.work / "saved"
        run("cp", "-a", tool.home, saved)
        for _ in range(bench.runs):
            remove(tool.home)
            run("cp", "-a", saved, tool.home)
            samples.add("`check --read-data`", tool.name, tool("check", "--read-data"))
            samples.add("`dump` of one file", tool.name, tool("dump", "latest", source / "kernel/sched/core.c"))
            tool("forget", *tool.snapshots()[:2])
            samples.add("`prune`, after two were forgotten", tool.name, tool("prune"))
        pruned[tool.name] = megabytes(tool.size())
        remove(saved)
    samples.show("Upkeep")
    table("The last version alone", [*pruned, "reed, fresh"], [[*pruned.values(), megabytes(fresh.size())]])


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
