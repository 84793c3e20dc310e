"""The processors and the memory that a container or a batch job allows. No limit is infinity."""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

#: Where the system's files are looked for.
ROOT = Path("/")
#: The processors of a job on this machine, or on all, under SLURM, PBS, Torque, Grid Engine, LSF.
JOB_SETTINGS = ("SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def processors(processes: int = 1) -> float:
    """How many processors are ours, if so many processes of the job run on this machine."""
    job = min(_quota(ROOT), *map(_setting, JOB_SETTINGS))
    return min(job / processes, _setting("SLURM_CPUS_PER_TASK"))


def memory() -> float:
    """The bytes that the job may use on this machine."""
    cpus = _setting("SLURM_CPUS_ON_NODE")
    if cpus == math.inf:
        cpus = _setting("SLURM_CPUS_PER_TASK")
    limits = [2**20 * _setting("SLURM_MEM_PER_NODE"), 2**20 * _setting("SLURM_MEM_PER_CPU") * cpus]
    return min(*limits, _room(ROOT))


@cache
def _room(root: Path) -> float:
    """The control groups' limit on memory."""
    names = "memory.max", "memory.limit_in_bytes"
    files = [group / name for group in _groups(root, "memory") for name in names]
    return min(math.inf, *(_limit(_read(file)) for file in files))


@cache
def _quota(root: Path) -> float:
    """The control groups' share of processor time, rounded up to whole processors."""
    quotas = [math.inf]
    for group in _groups(root, "cpu"):
        first = [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period = map(_limit, [*_read(group / "cpu.max").split(), *first][:2])
        if max(quota, period) < math.inf:
            quotas.append(math.ceil(quota / period))
    return min(quotas)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of their ancestors, in both versions."""
    own = {}  # version 2 has one hierarchy, whose list of controllers is empty
    for line in _read(root / "proc/self/cgroup").splitlines():
        names, _, path = line.partition(":")[2].partition(":")
        own.update(dict.fromkeys(names.split(","), path))
    for name, top, mount in _mounts(root, controller):
        group, folder = PurePosixPath(own.get(name, "/")), root / mount.lstrip("/")
        yield folder
        # A container may see only a part of the hierarchy, which starts at `top`.
        if group.is_relative_to(top) and ".." not in group.parts:
            for part in group.relative_to(top).parts:
                folder /= part
                yield folder


def _mounts(root: Path, controller: str) -> list[tuple[str, str, str]]:
    """For each hierarchy that may hold the controller: its name, its top group and its folder."""
    mounts = []
    for line in _read(root / "proc/self/mountinfo").splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        if len(place) > 4 and system:
            top, mount = (
                re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), p) for p in place[3:5]
            )
            if system[0] == "cgroup2":
                mounts.append(("", top, mount))
            elif system[0] == "cgroup" and controller in system[-1].split(","):
                mounts.append((controller, top, mount))
    return mounts or [("", "/", "sys/fs/cgroup"), (controller, "/", f"sys/fs/cgroup/{controller}")]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _setting(name: str) -> float:
    return _limit(os.environ.get(name, ""))


def _limit(text: str) -> float:
    """A positive whole number. Anything else, like "max", -1 or 0, sets no limit."""
    return (float(text) if text.strip().isdecimal() else 0) or math.inf
