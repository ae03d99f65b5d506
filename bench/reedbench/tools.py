"""The tools behind one interface. Each has a home directory for its repository and its cache."""
import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Iterator, Sequence

from .bench import WITH_IDENTITY, Bench, Cost, Word, remove, run, size_of

PASSPHRASE = "only for the benchmark"


class Tool(ABC):
    def __init__(self, name: str, program: Word, home: Path) -> None:
        self.name, self.program, self.home = name, program, home
        self.repo = home / "repo"
        self.env = {"HOME": str(home)}

    def __call__(self, *words: Word, cwd: Path | None = None) -> Cost:
        return run(self.program, *words, env=self.env, cwd=cwd)

    def init(self, *flags: str) -> None:
        self.erase()
        self.home.mkdir(parents=True)
        self("init", *flags)

    def erase(self) -> None:
        remove(self.home)

    def size(self) -> int:
        return size_of(self.repo)

    def backup(self, path: Path) -> Cost:
        return self("backup", path)

    def restore(self, target: Path) -> Cost:
        """The latest snapshot's /a/b comes back as target/a/b."""
        return self("restore", "latest", "--target", target)

    @abstractmethod
    def snapshots(self) -> Sequence[str]:
        """Oldest first."""


class Reed(Tool):
    def __init__(self, bench: Bench, name: str = "reed") -> None:
        super().__init__(name, bench.build / "reed", bench.work / name.replace(" ", "-"))
        self.env |= {"REED_REPO": str(self.repo), "REED_PASSWORD": PASSPHRASE}

    def snapshots(self) -> Sequence[str]:
        return [snapshot["id"] for snapshot in json.loads(self("snapshots", "--json").output)]

    def add_users(self, *names: str) -> None:
        self("user", "add", *names, "--out-dir", self.home)

    def identity(self, name: str) -> Path:
        return self.home / f"{name}.id"

    def as_user(self, name: str, *words: Word) -> Cost:
        return self("-i", self.identity(name), *words)


class Member(Reed):
    """An admin with an identity file and a vault of their own, who pays for no passphrase."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, WITH_IDENTITY)

    def init(self, *flags: str) -> None:
        self.env.pop("REED_IDENTITY", None)
        super().init(*flags)
        self.add_users("member", "--attr", "role:admin")
        self.env["REED_IDENTITY"] = str(self.identity("member"))
        self("vault", "create", "member")

    def replace_keys(self) -> None:
        del self.env["REED_IDENTITY"]
        self("user", "replace", "member", "--out", self.identity("replaced"))
        self.env["REED_IDENTITY"] = str(self.identity("replaced"))


class Restic(Tool):
    def __init__(self, bench: Bench, folder: str = "restic", name: str = "restic", program: Word = "restic") -> None:
        super().__init__(name, program, bench.work / folder)
        self.env |= {"RESTIC_REPOSITORY": str(self.repo), "RESTIC_PASSWORD": PASSPHRASE}

    def snapshots(self) -> Sequence[str]:
        return [snapshot["id"] for snapshot in json.loads(self("snapshots", "--json").output)]


class Borg(Tool):
    def __init__(self, bench: Bench) -> None:
        super().__init__("Borg", "borg", bench.work / "borg")
        self.env |= {"BORG_REPO": str(self.repo), "BORG_PASSPHRASE": PASSPHRASE}
        self.archives: list[str] = []

    def init(self, *flags: str) -> None:
        super().init("--encryption", "repokey", *flags)
        self.archives = []

    def backup(self, path: Path) -> Cost:
        self.archives.append(f"::{len(self.archives)}")
        return self("create", "-C", "zstd,3", self.archives[-1], path)

    def restore(self, target: Path) -> Cost:
        target.mkdir()
        return self("extract", self.archives[-1], cwd=target)

    def snapshots(self) -> Sequence[str]:
        return self.archives


def without_left_out(bench: Bench, tools: list[Tool]) -> list[Tool]:
    return [tool for tool in tools if tool.name not in bench.left_out]


def restics(bench: Bench) -> list[Tool]:
    if not bench.with_peers:
        return []
    tools: list[Tool] = [Restic(bench)]
    if bench.other_restic:
        version = run(bench.other_restic, "version").output.split()[1].rpartition(".")[0]
        tools.append(Restic(bench, "other-restic", f"restic {version}", bench.other_restic))
    return without_left_out(bench, tools)


def peers(bench: Bench) -> list[Tool]:
    return restics(bench) + without_left_out(bench, [Borg(bench)] if bench.with_peers else [])


def members(bench: Bench) -> list[Tool]:
    return without_left_out(bench, [Member(bench)])


def runs_of(bench: Bench, tool: Tool) -> int:
    """A member is there only for its memory, which hardly varies."""
    return 1 if isinstance(tool, Member) else bench.runs


def turns(bench: Bench, tools: list[Tool]) -> Iterator[tuple[int, Tool]]:
    """The number of each run, with each tool that takes part in it."""
    return ((number, tool) for number in range(bench.runs) for tool in tools if number < runs_of(bench, tool))
