"""This build beside another one, to see what a change costs."""
import sys
from dataclasses import replace

from .bench import Bench, Samples, table
from .local import timed_backup, timed_restore, workloads
from .served import up_and_down
from .servers import serve_reed
from .tools import Reed


def against_baseline(bench: Bench) -> None:
    if not bench.baseline:
        sys.exit("this suite needs --baseline")
    samples = Samples()
    builds = {"Baseline": replace(bench, build=bench.baseline), "This build": bench}
    for name, source in workloads(bench).items():
        for attempt in range(bench.runs):
            # Neither always comes first.
            for column in sorted(builds, reverse=attempt % 2 == 1):
                reed = Reed(builds[column], column)
                reed.init()
                samples.add(f"{name}: first backup", column, timed_backup(reed, source))
                samples.add(f"{name}: again, unchanged", column, reed.backup(source))
                samples.add(f"{name}: restore", column, timed_restore(bench, reed, source))
                if "random" in name:
                    reed.init()
                    with serve_reed(bench, reed):
                        up_and_down(bench, samples, reed, f"{name}, served", source)
                reed.erase()
    times = {row: [samples.seconds(row, column) for column in builds] for row in samples.costs}
    table("Beside the baseline", ["Work", *builds, "Change"],
          ([row, f"{old:.2f} s", f"{new:.2f} s", f"{new / old - 1:+.0%}"] for row, (old, new) in times.items()))
