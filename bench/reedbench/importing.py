"""Importing from restic: three versions of Linux beside `restic copy`, and a long history beside its first snapshot."""
import json
from pathlib import Path

from . import inputs, restic_inputs
from .bench import Bench, Cost, Samples, megabytes, remove, run, size_of, table, warm_memory
from .tools import PASSPHRASE, Reed, restics

FIRST, ALL = "The first snapshot alone", f"All {restic_inputs.HISTORY_LENGTH}"


def import_afresh(reed: Reed, repository: Path, *snapshots: str) -> Cost:
    reed.init()
    reed.env["RESTIC_PASSWORD"] = PASSPHRASE
    with warm_memory(size_of(repository), repository):
        return reed("import", "restic", repository, *snapshots)


def size_of_direct_backups(bench: Bench) -> int:
    direct, source = Reed(bench, "direct"), restic_inputs.source_of(bench)
    direct.init()
    for tree in inputs.linux_trees(bench):
        run("cp", "-a", tree, source)
        direct.backup(source)
        remove(source)
    return direct.size()


def require_same_files(bench: Bench, reed: Reed, tree: Path, snapshot: str) -> None:
    target = bench.work / "restored"
    reed("restore", f"{snapshot}:{restic_inputs.source_of(bench)}", "--target", target)
    run("diff", "-r", "--no-dereference", tree, target)
    remove(target)


def versions(bench: Bench) -> None:
    repository, reed, samples = restic_inputs.three_versions(bench), Reed(bench), Samples()
    for _ in range(bench.runs):
        samples.add("Three versions", reed.name, import_afresh(reed, repository))
        for restic in restics(bench):
            restic.env["RESTIC_FROM_PASSWORD"] = PASSPHRASE
            restic.init("--from-repo", str(repository), "--copy-chunker-params")
            with warm_memory(size_of(repository), repository):
                samples.add("Three versions", restic.name, restic("copy", "--from-repo", repository))
            restic.erase()
    require_same_files(bench, reed, inputs.linux_trees(bench)[-1], "latest")
    samples.show("`reed import restic` beside `restic copy`")
    direct = size_of_direct_backups(bench)
    table("Their size", ["In restic", "Imported", "Backed up directly", "Imported, as a share of that"],
          [[*map(megabytes, (size_of(repository), reed.size(), direct)), f"{reed.size() / direct:.3f}"]])


def history(bench: Bench) -> None:
    repository, reed, samples = restic_inputs.long_history(bench), Reed(bench), Samples()
    reed.init()
    reed.env["RESTIC_PASSWORD"] = PASSPHRASE
    first = json.loads(reed("import", "restic", repository, "--dry-run", "--json").output)["snapshots"][0]
    for _ in range(bench.runs):
        samples.add(FIRST, reed.name, import_afresh(reed, repository, first["original_id"]))
        samples.add(ALL, reed.name, import_afresh(reed, repository))
        samples.add("A second run", reed.name, reed("import", "restic", repository))
    reed("check")
    samples.show("Importing a history in which 1% of the files change each time")
    table("All snapshots", ["Time, as a multiple of the first's", "Size in restic", "Imported"],
          [[f"{samples.seconds(ALL, reed.name) / samples.seconds(FIRST, reed.name):.1f}",
            megabytes(size_of(repository)), megabytes(reed.size())]])


def importing(bench: Bench) -> None:
    for workload in bench.chosen({"versions": versions, "history": history}):
        workload(bench)
