"""A catalog with the 16 million packages of 1 TiB, against an empty one."""
import tempfile
from contextlib import ExitStack
from pathlib import Path

from . import inputs
from .bench import GIB, SOURCE, Bench, Samples, megabytes, remove, run, table
from .local import timed_backup
from .servers import postgres
from .tools import Reed

PACKAGES = 1 << 24


def measure(bench: Bench, samples: Samples, engine: str, full: bool) -> int:
    """Returns the catalog's size."""
    reed, column = Reed(bench), "16 million packages" if full else "Empty"
    with ExitStack() as stack:
        url = None
        if engine == "PostgreSQL":
            url = stack.enter_context(postgres(Path(tempfile.mkdtemp(dir=bench.work.parent))))
        reed.init(*(["--catalog", url] if url else []))
        reed.add_users("owner")
        reed.env["REED_IDENTITY"] = str(reed.identity("owner"))
        reed("vault", "create", "owner")
        if full:
            run(SOURCE / "scripts" / "fill-catalog", reed.repo, PACKAGES)
        if url:
            run("psql", url, "-c", "VACUUM ANALYZE", "-c", "CHECKPOINT")
            size = int(run("psql", url, "-Atc", "SELECT pg_database_size('reed')").output)
        else:
            size = (reed.repo / "catalog.db").stat().st_size
        source = bench.work / "source"
        for seed in range(bench.runs):
            inputs.write_noise(source / "file", GIB, seed)
            samples.add(f"{engine}: backup of 1 GiB", column, timed_backup(reed, source))
        reed("forget", "--keep-last", 1)
        for command in ("prune", "check"):
            samples.add(f"{engine}: `{command}`", column, reed(command))
        remove(source, reed.home)
    return size


def large_catalog(bench: Bench) -> None:
    samples, sizes = Samples(), []
    for engine in ("SQLite", "PostgreSQL"):
        empty, full = (measure(bench, samples, engine, full) for full in (False, True))
        sizes.append([engine, megabytes(full), f"{(full - empty) / PACKAGES:.0f}"])
    samples.show("A large catalog")
    table("Its size", ["Catalog", "Size", "Bytes for each package"], sizes)
