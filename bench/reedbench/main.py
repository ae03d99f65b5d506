"""The command line."""
import argparse
import tempfile
from pathlib import Path
from typing import Callable

from . import (ageing, baseline, bucket, catalog, dispersal, erasing, importing, keys, local, mirror, paper_series,
               paper_speed, revocation, served, upkeep)
from .bench import SOURCE, Bench

SUITES: dict[str, Callable[[Bench], None]] = {
    "local": local.against_peers, "disk": local.on_disk, "limit": local.limit, "image": local.image,
    "million": local.million_files, "versions": upkeep.versions, "tarballs": upkeep.tarballs,
    "rekey": keys.rekey, "data-rekey": keys.data_rekey,
    "sharing": keys.sharing, "served": served.against_rclone, "latency": served.latency,
    "crowd": served.crowd, "s3": served.on_s3, "catalog": catalog.large_catalog,
    "bucket": bucket.new_machine, "machines": bucket.eight_machines, "large-bucket": bucket.large_bucket,
    "ageing": ageing.ageing, "members": keys.many_members,
    "revocation": revocation.hostile_member,
    "threshold": served.threshold, "mirror": mirror.mirror, "dispersal": dispersal.dispersal,
    "import": importing.importing, "erase": erasing.erasing,
}
EXPERIMENTS: dict[str, Callable[[Bench], None]] = {
    "a1": paper_speed.key_generation, "a2": paper_speed.encryption, "a3": paper_speed.transfer,
    "a4": paper_speed.rekeying, "b": paper_series.series, "plots": paper_speed.draw_plots,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures reed beside restic and Borg, and prints tables.")
    parser.add_argument("suites", nargs="*", metavar="SUITE[:WORKLOAD,...]", default=list(SUITES),
                        help=f"by default all of: {', '.join(SUITES)}. `paper` rewrites docs/paper/, "
                             f"and stands for: {', '.join(EXPERIMENTS)}. Workloads are random, tree and mixed for "
                             "`local`; the first two for `disk`, `limit`, `latency`, `threshold`, `s3`, `dispersal` "
                             "and `baseline`; size and upkeep for `versions`; signing and vaults for `revocation`; "
                             "disk and memory for `mirror`; versions and history for `import`; "
                             "name and path for `erase`; "
                             "and random, source, deep-source and find for `ageing`")
    parser.add_argument("--runs", type=int, default=5, help="how many to take the median of")
    parser.add_argument("--build", type=Path, default=SOURCE / "build")
    parser.add_argument("--baseline", type=Path, help="another build, which the suite `baseline` compares it with")
    parser.add_argument("--memory", type=Path, default=Path("/dev/shm"), help="a tmpfs with 12 GiB free")
    parser.add_argument("--data", type=Path, default=Path("/var/tmp/reed-bench"),
                        help="a directory on a disk with 30 GiB free, in which the inputs are kept")
    parser.add_argument("--no-peers", action="store_true", help="measure reed alone, where that makes sense")
    parser.add_argument("--other-restic", type=Path, metavar="PROGRAM",
                        help="another version of restic, as a further peer")
    parser.add_argument("--without", action="append", default=[], metavar="TOOL",
                        help="leave out a column, such as Borg or 'reed without AVX-512'")
    args = parser.parse_args()
    known = SUITES | EXPERIMENTS | {"baseline": baseline.against_baseline}
    chosen = [name.partition(":") for suite in args.suites for name in (EXPERIMENTS if suite == "paper" else [suite])]
    if unknown := {name for name, _, _ in chosen} - set(known):
        parser.error(f"there is no suite {', '.join(unknown)}")
    args.data.mkdir(parents=True, exist_ok=True)
    for name, _, workloads in chosen:
        with tempfile.TemporaryDirectory(prefix="reed-bench-", dir=args.memory) as work:
            known[name](Bench(build=args.build.resolve(), data=args.data.resolve(), work=Path(work), runs=args.runs,
                              with_peers=not args.no_peers, baseline=args.baseline and args.baseline.resolve(),
                              other_restic=args.other_restic and args.other_restic.resolve(),
                              left_out=frozenset(args.without),
                              workloads=tuple(workloads.split(",")) if workloads else ()))
