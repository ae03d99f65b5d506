"""Two of three directories, beside a plain one."""
from pathlib import Path

from .bench import Bench, Samples, megabytes, remove, size_of, table, warm_memory
from .local import room_for, timed_restore, workloads
from .tools import Reed

PLAIN, DISPERSED = "One store", "2 of 3"


class Dispersed(Reed):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, DISPERSED)
        self.sites = [self.home / name for name in "abc"]

    def init(self, *flags: str) -> None:
        super().init("--need", "2", *(f"--data-store={site}" for site in self.sites), *flags)

    def size(self) -> int:
        return size_of(self.repo, *self.sites)


def round_trip(bench: Bench, reed: Reed, name: str, source: Path, samples: Samples) -> int:
    """Returns the size of the repository. The store that goes has half of the data, which must then be decoded."""
    reed.init()
    with warm_memory(room_for(source) * 3 // 2, source):
        samples.add(f"{name}: backup", reed.name, reed.backup(source))
    size = reed.size()
    samples.add(f"{name}: restore", reed.name, timed_restore(bench, reed, source, compares=False))
    if isinstance(reed, Dispersed):
        remove(reed.sites[0])
    samples.add(f"{name}: restore, with one store gone", reed.name, timed_restore(bench, reed, source))
    reed.erase()
    return size


def dispersal(bench: Bench) -> None:
    tools = [Reed(bench, PLAIN), Dispersed(bench)]
    samples, stored = Samples(), []
    for name, source in workloads(bench).items():
        sizes = {}
        for _ in range(bench.runs):
            for reed in tools:
                sizes[reed.name] = round_trip(bench, reed, name, source, samples)
        stored.append([name, *map(megabytes, sizes.values()), f"{sizes[DISPERSED] / sizes[PLAIN]:.3f}"])
    samples.show("Dispersal")
    table("Speed, as a share of one store's", ["Work", "Share"],
          ([row, f"{samples.seconds(row, PLAIN) / samples.seconds(row, DISPERSED):.0%}"] for row in samples.costs))
    table("Stored", ["Work", PLAIN, DISPERSED, "Ratio"], stored)
