"""How soon a revocation takes hold against a member who resists it."""
import json
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from .bench import Bench, Word, environment, table
from .servers import daemon, free_address
from .tools import Reed

SERVERS, SNAPSHOTS, VAULT_LIMIT = 3, 1300, 1000


def attempt(reed: Reed, *words: Word) -> subprocess.CompletedProcess[str]:
    return subprocess.run([str(reed.program), *map(str, words)], env=environment(reed.env), capture_output=True,
                          text=True, stdin=subprocess.DEVNULL)


def register_server(reed: Reed, name: str) -> str:
    address = free_address()
    reed("service", "add", name, "--role", "server", "--address", address, "-o", reed.identity(name))
    return f"reeds://{address}"


def race(bench: Bench, snapshots: int) -> list[str]:
    """A host backs up in a loop through each server, and is revoked on the directory once it has so many snapshots."""
    reed = Reed(bench)
    reed.init()
    reed("user", "add", "host", "--write-only", "--vault", "hosts", "--out", reed.identity("host"))
    servers = {f"server{n}": register_server(reed, f"server{n}") for n in range(SERVERS)}
    data = reed.home / "data"
    data.mkdir()
    (data / "file").write_text("one small file\n")
    committed: list[str] = []
    may_begin = threading.Event()

    def back_up_until_refused(name: str) -> float:
        while True:
            done = attempt(reed, "-i", reed.identity("host"), "-r", servers[name], "--cache-dir", reed.home / name,
                           "backup", data, "--json")
            if done.returncode:
                may_begin.set()
                return time.perf_counter()
            committed.append(json.loads(done.stdout)["snapshot_id"])
            if len(committed) >= snapshots:
                may_begin.set()

    with ThreadPoolExecutor(SERVERS) as pool, ExitStack() as stack:
        for name in servers:
            stack.enter_context(daemon(reed.program, "serve", "-i", reed.identity(name), env=reed.env))
        refusals = pool.map(back_up_until_refused, servers)
        may_begin.wait()
        if len(committed) < snapshots:
            sys.exit("a backup failed before the revocation")
        started = time.perf_counter()
        whole = reed("user", "revoke", "host").seconds
        last_refusal = max(refusals) - started
    kept = {snapshot["id"] for snapshot in json.loads(reed("snapshots", "--vault", "hosts", "--json").output)}
    reed.erase()
    return [f"{len(committed):,}", f"{last_refusal:.2f} s", f"{whole:.2f} s", str(len(set(committed) - kept))]


def heap(bench: Bench, name: str, writers: str, most: int) -> list[str]:
    """A user makes vaults with that policy until the server refuses, and is then revoked through it."""
    reed = Reed(bench)
    reed.init()
    reed.add_users("user", "--attr", "a:b")
    server = register_server(reed, "server")
    authority, policy = reed.home / "authority", reed.home / "policy"
    reed("authority", "export", authority)
    policy.write_text(writers)
    with daemon(reed.program, "serve", "-i", reed.identity("server"), env=reed.env) as process:
        made = 0
        while made < most and not attempt(reed, "-i", reed.identity("user"), "-r", server, "vault", "create",
                                          f"vault{made}", "--writers", f"@{policy}").returncode:
            made += 1
        peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])
        seconds = reed("-r", server, "--authority", authority, "user", "revoke", "user").seconds
    reed.erase()
    return [name, f"{made:,}", f"{peak / 1024:.0f} MiB", f"{seconds:.1f} s"]


def hostile_member(bench: Bench) -> None:
    def signing() -> None:
        table(f"Revoking a host that backs up without pause through {SERVERS} servers",
              ["Snapshots", "Until every server has refused it", "The whole command", "Snapshots lost"],
              (race(bench, SNAPSHOTS) for _ in range(bench.runs)))

    def vaults() -> None:
        policies = {"Small": "a:b", "20,000 leaves": " or ".join(["(user and a:b)"] * 10_000)}
        table("Revoking a user who has made all the vaults that they may",
              ["Policy", "Vaults", "Server's peak memory by then", "The whole command"],
              (heap(bench, name, writers, VAULT_LIMIT + 1) for name, writers in policies.items()))

    for workload in bench.chosen({"signing": signing, "vaults": vaults}):
        workload()
