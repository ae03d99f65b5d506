"""Servers on the loopback, which last as long as a `with` block."""
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Iterator, Mapping

from .bench import SOURCE, Bench, Word, environment, shell
from .tools import Reed, Restic

BACKENDS = SOURCE / "scripts" / "backends.bash"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def free_address() -> str:
    return f"127.0.0.1:{free_port()}"


@contextmanager
def daemon(*words: Word, env: Mapping[str, str] | None = None, ready: str = "listening") -> Iterator[int]:
    """Gives the process id."""
    with tempfile.NamedTemporaryFile() as log:
        with subprocess.Popen(list(map(str, words)), env=environment(env), stdout=log, stderr=log) as process:
            try:
                while ready not in (said := Path(log.name).read_text()):
                    if process.poll() is not None:
                        sys.exit(f"{words[0]} did not start: {said}")
                    time.sleep(0.01)
                yield process.pid
            finally:
                process.terminate()


@contextmanager
def redirected(env: dict[str, str], changes: Mapping[str, str]) -> Iterator[None]:
    before = dict(env)
    env.update(changes)
    try:
        yield
    finally:
        env.clear()
        env.update(before)


@contextmanager
def serve_reed(bench: Bench, reed: Reed, delay: int | None = None, rate: int = 2000, managers: int = 1,
               threshold: int = 1) -> Iterator[int]:
    """Until the end, reed is the user `client` and goes through a server and key managers, and with a delay
    through a proxy for each. Gives the server's process id."""
    reed.add_users("client")
    with ExitStack() as stack:
        listen, public = {}, {}
        keyds = ["keyd", *(f"keyd{number}" for number in range(2, managers + 1))]
        for name, role in [*((name, "keyd") for name in keyds), ("server", "server")]:
            listen[name] = public[name] = free_address()
            if delay is not None:
                public[name] = free_address()
                stack.enter_context(daemon(bench.program("delay"), public[name], listen[name], delay))
            reed("service", "add", name, "--role", role, "--address", public[name], "-o", reed.identity(name))
        for name in keyds:
            stack.enter_context(daemon(reed.program, "keyd", "-i", reed.identity(name), "--listen", listen[name],
                                       "--state", reed.home / name, "--rate", rate, "--burst", 250_000))
        if threshold > 1:
            reed("service", "threshold", threshold)
        reed("authority", "export", reed.home / "authority")
        server = stack.enter_context(daemon(reed.program, "serve", "-i", reed.identity("server"), "--listen",
                                            listen["server"], env=reed.env))
        stack.enter_context(redirected(reed.env, {"REED_REPO": f"reeds://{public['server']}",
                                                  "REED_IDENTITY": str(reed.identity("client"))}))
        reed("vault", "create", "client")
        yield server


@contextmanager
def serve_restic(restic: Restic) -> Iterator[None]:
    key, certificate, address = restic.home / "key.pem", restic.home / "certificate.pem", free_address()
    shell('openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost '
          '-addext subjectAltName=IP:127.0.0.1 -keyout "$1" -out "$2"', key, certificate)
    with daemon("rclone", "serve", "restic", restic.repo, "--addr", address, "--cert", certificate,
                "--key", key, env=restic.env, ready="Serving"):
        with redirected(restic.env, {"RESTIC_REPOSITORY": f"rest:https://{address}/",
                                     "RESTIC_CACERT": str(certificate)}):
            yield


@contextmanager
def minio(home: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Gives the port of the server, which has the bucket `bench`, and the credentials."""
    port = free_port()
    try:
        exported = shell('source "$1"; start_minio "$2" "$3"; make_bucket "$3" bench; env | grep ^AWS_',
                         BACKENDS, home, port).output
        yield port, dict(line.split("=", 1) for line in exported.splitlines())
    finally:
        shell('source "$1"; stop_minio "$2"; rm -rf "$2"', BACKENDS, home)


def requests_so_far(minio_port: int) -> int:
    return int(shell('source "$1"; minio_request_count "$2"', BACKENDS, minio_port).output)


def bytes_sent_so_far(minio_port: int) -> int:
    return int(shell('source "$1"; minio_bytes_sent "$2"', BACKENDS, minio_port).output)


@contextmanager
def postgres(home: Path) -> Iterator[str]:
    """Gives the URL."""
    port = free_port()
    try:
        shell('source "$1"; start_postgres "$2" "$3" -c shared_buffers=1GB', BACKENDS, home, port)
        yield f"postgresql://reed@127.0.0.1:{port}/reed"
    finally:
        shell('source "$1"; stop_postgres "$2" immediate; rm -rf "$2"', BACKENDS, home)
