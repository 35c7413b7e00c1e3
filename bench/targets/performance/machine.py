"""Describes the hardware and the software of a measurement."""
import os
import platform
import subprocess
from pathlib import Path

from ..figure import GIB

PACKAGES = {"libsqlite3-0": "SQLite", "libpq5": "PostgreSQL", "librocksdb-dev": "RocksDB",
            "liblmdb0": "LMDB", "fuse3": "libfuse", "bash": "bash"}


def ask(*command: str | Path) -> str:
    """A command's output, or nothing if it cannot tell."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""


def processor() -> str:
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    facts = {name.strip(): value.strip() for name, _, value in lines}
    kind = "virtual cores" if "hypervisor" in facts.get("flags", "").split() else "cores"
    return f"{len(os.sched_getaffinity(0))} {kind}, {facts.get('model name', platform.machine())}"


def disk(folder: Path) -> str:
    mounts = ask("findmnt", "--noheadings", "--output=FSTYPE,SOURCE", "--nofsroot", "--target",
                 folder).splitlines()
    return " on ".join(mounts[-1].split()) if mounts else "unknown"


def software() -> str:
    versions = {name: ask("dpkg-query", "--show", "--showformat=${source:Upstream-Version}\n",
                          package) for package, name in PACKAGES.items()}
    return ", ".join(f"{name} {text.split()[0]}" for name, text in versions.items() if text)


def describe(folder: Path) -> dict[str, str]:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return {
        "Processor": processor(),
        "Memory": f"{memory / GIB:.0f} GiB",
        "Disk": disk(folder),
        "Kernel": f"Linux {platform.release().partition('-')[0]}",
        "Packages": software() or "unknown",
    }


def version(program: Path) -> str:
    """With the commit, if the program lies in a checkout."""
    commit = ask("git", "-C", program.parent, "rev-parse", "--short", "HEAD")
    return ask(program, "--version") + (f" at {commit}" if commit else "")
