"""Mirroring three versions of Linux, beside a plain copy and restic's."""
import tempfile
from pathlib import Path
from typing import Callable

from . import inputs
from .bench import Bench, Cost, Samples, megabytes, remove, run, shell, table, warm_memory
from .servers import minio, requests_so_far
from .tools import PASSPHRASE, Reed, Tool, restics

PLAIN = "`cp -r` and `sync`"


def second_of_two(reed: Reed, target: Path, copy: Callable[[], Cost]) -> Cost:
    """A disk's page cache gives large writes large pages, which warm_memory does not prepare. The first copy does."""
    for _ in range(2):
        remove(target, reed.home / "mirror-cache")
        with warm_memory(reed.size(), reed.repo):
            cost = copy()
    return cost


def time_first_mirrors(bench: Bench, reed: Reed, others: list[Tool], target: Path, row: str, samples: Samples) -> None:
    copies: dict[str, Callable[[], Cost]] = {
        PLAIN: lambda: shell('cp -r "$1" "$2"; sync', reed.repo, target),
        reed.name: lambda: reed("mirror", target, "--cache-dir", reed.home / "mirror-cache"),
    }
    for _ in range(bench.runs):
        for name, copy in copies.items():
            samples.add(row, name, second_of_two(reed, target, copy))
        reed("-r", target, "check")
        remove(target)
        for restic in others:
            restic.env["RESTIC_FROM_PASSWORD"] = PASSPHRASE
            restic("-r", target, "init", "--from-repo", restic.repo, "--copy-chunker-params")
            with warm_memory(restic.size(), restic.repo):
                samples.add(row, restic.name, restic("-r", target, "copy", "--from-repo", restic.repo))
            remove(target)


def count_unchanged_requests(bench: Bench, reed: Reed) -> int:
    """The source is a promoted mirror in the same bucket, so that the service sees every request."""
    with minio(bench.work / "minio") as (port, credentials):
        reed.env |= credentials
        source, target = (f"s3:http://127.0.0.1:{port}/bench/{name}" for name in ("live", "mirror"))
        reed("mirror", source)
        reed("-r", source, "recover", "--promote", "--despite-original")
        reed("-r", source, "mirror", target)
        before = requests_so_far(port)
        reed("-r", source, "mirror", target)
        return requests_so_far(port) - before


def mirror(bench: Bench) -> None:
    reed, others, source = Reed(bench), restics(bench), bench.work / "linux"
    for tool in [reed, *others]:
        tool.init()
    for tree in inputs.linux_trees(bench):
        run("cp", "-a", tree, source)
        for tool in [reed, *others]:
            tool.backup(source)
        remove(source)

    samples = Samples()
    with tempfile.TemporaryDirectory(dir=bench.data) as disk:
        places = {"disk": ("First mirror, to a disk", Path(disk)), "memory": ("First mirror, in memory", bench.work)}
        for row, place in bench.chosen(places):
            time_first_mirrors(bench, reed, others, place / "mirror", row, samples)
    samples.show(f"Mirroring three versions, {megabytes(reed.size())}")
    table("reed's time, as a multiple of a plain copy's", ["Work", "Ratio"],
          ([row, f"{samples.seconds(row, reed.name) / samples.seconds(row, PLAIN):.2f}"] for row in samples.costs))
    table("An update with nothing to do", ["Requests"], [[count_unchanged_requests(bench, reed)]])
