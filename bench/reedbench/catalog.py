"""A catalog with the 16 million packages of 1 TiB, against an empty one."""
import tempfile
from contextlib import ExitStack
from pathlib import Path

from . import inputs
from .bench import GIB, Bench, Samples, megabytes, remove, run, table
from .local import timed_backup
from .servers import postgres
from .tools import Reed

PACKAGES, EACH, SIZE = 16_000_000, 64, 65536
FIRST, CONTAINERS = 1000, PACKAGES // EACH
CONTAINER_SIZE = EACH * SIZE


def fill(reed: Reed, url: str | None) -> None:
    """The packages belong to an unfinished backup, so prune looks at each and keeps it. Their containers
    are files with nothing but a hole."""
    random_id = "sha256(int8send(value))" if url else "randomblob(32)"
    name = "'containers/00/' || " + ("lpad(value::text, 32, '0')" if url else "printf('%032d', value)")
    name = f"convert_to({name}, 'UTF8')" if url else f"CAST({name} AS BLOB)"

    def rows(count: int) -> str:
        return f"FROM generate_series(0::bigint, {count - 1}) value" if url else \
            f"FROM generate_series(0, {count - 1})"

    script = f"""
        BEGIN; DROP INDEX pieces_by_hash;
        INSERT INTO runs SELECT {FIRST - 1}, hash, id, 0, 4000000000 FROM vaults;
        INSERT INTO blobs SELECT {FIRST} + value, {name}, 0, 0, {CONTAINER_SIZE}, {CONTAINER_SIZE}
            {rows(CONTAINERS)};
        INSERT INTO pieces SELECT {FIRST + CONTAINERS} + value, {random_id}, 0, {FIRST} + value / {EACH},
            value % {EACH} * {SIZE}, {SIZE}, 0 {rows(PACKAGES)};
        INSERT INTO owners SELECT {FIRST + CONTAINERS} + value, (SELECT id FROM vaults), 0, {FIRST - 1}
            {rows(PACKAGES)};
        UPDATE meta SET serial = {FIRST + CONTAINERS + PACKAGES};
        CREATE INDEX pieces_by_hash ON pieces (substr(hash, 1, 6)); COMMIT;"""
    if url:
        run("psql", url, "-v", "ON_ERROR_STOP=1", "-c", script, "-c", "VACUUM ANALYZE", "-c", "CHECKPOINT")
    else:
        run("sqlite3", "-bail", reed.repo / "catalog.db", script)
    folder = reed.repo / "containers" / "00"
    folder.mkdir(parents=True, exist_ok=True)
    for n in range(CONTAINERS):
        with (folder / f"{n:032d}").open("wb") as file:
            file.truncate(CONTAINER_SIZE)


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
            fill(reed, url)
        size = int(run("psql", url, "-Atc", "SELECT pg_database_size('reed')").output) if url else \
            (reed.repo / "catalog.db").stat().st_size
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
