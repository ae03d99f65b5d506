"""The inputs. Each is made once, and kept."""
import os
import random
import re
import sys
from pathlib import Path
from typing import Callable

from .bench import GIB, KIB, Bench, remove, run, shell

# Seeded bytes that neither compress nor repeat: $1 of them, with the seed $2.
NOISE = 'head -c "$1" /dev/zero | openssl enc -aes-128-ctr -iv "$(printf %032d 0)" -K "$(printf %032d "$2")"'
IMAGE_SIZE = 4 * GIB
# These packages have not changed since Debian 12 was released.
MIXED_PACKAGES = {
    "documents": ["debian-handbook=11.20220922", "r-doc-pdf=4.2.2.20221110-2",
                  "texlive-latex-base-doc=2022.20230122-3"],
    "binaries": ["libllvm14=1:14.0.6-12", "hugo=0.111.3-1", "fonts-noto-core=20201225-1"],
    "compressed": ["gnome-backgrounds=43.1-1", "frozen-bubble-data=2.212-11"],
}


def kept(path: Path, make: Callable[[Path], object]) -> Path:
    if not path.exists():
        partial = path.with_name(path.name + ".partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        remove(partial)
        make(partial)
        partial.rename(path)
    return path


def write_noise(path: Path, size: int, seed: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    shell(NOISE + ' >"$3"', size, seed, path)


def noise(bench: Bench, size: int, seed: int = 0) -> Path:
    """A directory with one file."""
    return kept(bench.data / f"noise-{size}-{seed}", lambda to: write_noise(to / "file", size, seed))


def linux_tarballs(bench: Bench) -> list[Path]:
    """The last three versions of Debian's linux-source-6.1, oldest first."""
    home = bench.data / "linux"
    if len(list(home.glob("*.tar.xz"))) < 3:
        for line in run("apt-cache", "madison", "linux-source-6.1").output.splitlines():
            version = line.split("|")[1].strip()
            kept(home / f"{version}.tar.xz", lambda to: shell(
                'cd "${1%/*}"; apt-get download "linux-source-6.1=$2"; dpkg-deb --fsys-tarfile ./*.deb |'
                'tar -xO ./usr/src/linux-source-6.1.tar.xz >"$1"; rm ./*.deb', to, version))
    found = sorted(home.glob("*.tar.xz"), key=lambda path: [int(n) for n in re.findall(r"\d+", path.name)])
    if len(found) < 3:
        sys.exit(f"apt has fewer than three versions of linux-source-6.1. Add tarballs to {home}.")
    return found[-3:]


def linux_trees(bench: Bench, count: int = 3) -> list[Path]:
    return [kept(tarball.with_name(tarball.name.removesuffix(".tar.xz")),
                 lambda to: shell('mkdir "$2"; tar -xf "$1" -C "$2" --strip-components=1', tarball, to))
            for tarball in linux_tarballs(bench)[:count]]


def unpack_mixed_packages(top: Path) -> None:
    for kind, packages in MIXED_PACKAGES.items():
        (top / kind).mkdir(parents=True)
        shell('cd "$1"; apt-get download "${@:2}"; for deb in *.deb; do dpkg-deb -x "$deb" .; rm "$deb"; done',
              top / kind, *packages)


def mixed_corpus(bench: Bench) -> Path:
    """HTML and PDF; programs, libraries and fonts; pictures and music."""
    return kept(bench.data / "mixed", unpack_mixed_packages)


def change_one_percent(image: Path, seed: int) -> None:
    """In runs of 64 KiB that start at random 4 KiB blocks. The seed chooses the places, and the bytes are new."""
    rng = random.Random(seed)
    with image.open("r+b") as file:
        for _ in range(IMAGE_SIZE // 100 // (64 * KIB)):
            file.seek(rng.randrange(0, IMAGE_SIZE - 64 * KIB, 4 * KIB))
            file.write(os.urandom(64 * KIB))


def write_million_files(top: Path) -> None:
    """200,000 in one directory and the rest in directories of 1,000, each of up to 2 KiB."""
    rng = random.Random(1)
    for folder, count in [("wide", 200_000), *((f"{n // 30}/{n}", 1000) for n in range(800))]:
        (top / folder).mkdir(parents=True)
        for n in range(count):
            (top / folder / f"file-{n}").write_text(rng.randbytes(rng.randrange(8, KIB)).hex())
