"""Erasing one file from a long history, beside restic's rewrite and prune."""
import json
import sys
from pathlib import Path

from . import restic_inputs
from .bench import Bench, Cost, Samples, run, size_of, warm_memory
from .tools import PASSPHRASE, Reed, Tool, restics

# It is small, so it shares a bundle with its neighbours.
FILE = Path("drivers/net/ethernet/intel/e1000/e1000_param.c")


def start_from(tool: Tool, repository: Path) -> None:
    tool.erase()
    tool.home.mkdir(parents=True)
    run("cp", "-a", repository, tool.repo)


def require_gone(tool: Tool) -> None:
    if len(tool.snapshots()) != restic_inputs.HISTORY_LENGTH or FILE.name in tool("ls", "latest").output:
        sys.exit(f"{tool.name} has not erased {FILE.name}")


def erase_with_reed(reed: Reed, repository: Path, pattern: str) -> Cost:
    start_from(reed, repository)
    with warm_memory(size_of(repository), reed.repo):
        cost = reed("erase", pattern, "--yes", "--json")
    if json.loads(cost.output)["snapshots"] != restic_inputs.HISTORY_LENGTH:
        sys.exit(f"not every snapshot had {pattern}")
    require_gone(reed)
    return cost


def erase_with_restic(restic: Tool, repository: Path, pattern: str) -> Cost:
    start_from(restic, repository)
    with warm_memory(size_of(repository), restic.repo):
        costs = [restic("rewrite", "--exclude", pattern, "--forget"), restic("prune", "--max-unused", 0)]
    require_gone(restic)
    restic.erase()
    return Cost(sum(cost.seconds for cost in costs), max(cost.memory for cost in costs), "")


def erasing(bench: Bench) -> None:
    of_restic, imported = restic_inputs.long_history(bench), Reed(bench, "imported")
    reed, samples = Reed(bench), Samples()
    imported.init()
    imported.env["RESTIC_PASSWORD"] = PASSPHRASE
    imported("import", "restic", of_restic)
    rows = {"name": ("By its name", FILE.name), "path": ("By its path", str(restic_inputs.source_of(bench) / FILE))}
    for row, pattern in bench.chosen(rows):
        for _ in range(bench.runs):
            samples.add(row, reed.name, erase_with_reed(reed, imported.repo, pattern))
            for restic in restics(bench):
                samples.add(row, restic.name, erase_with_restic(restic, of_restic, pattern))
    reed("check", "--read-data")
    samples.show(f"Erasing one file from {restic_inputs.HISTORY_LENGTH} snapshots")
