"""Gathers wheels for the target host, the installer and a model into one checksummed archive."""

import hashlib
import logging
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from edge_agent.errors import InputError
from rimewatch import __version__
from rimewatch.bundle.own_files import agent_requirements, systemd_files, write_own_wheel

log = logging.getLogger(__name__)

# Current onnxruntime wheels need glibc 2.28; the oldest that any dependency is built for is 2.17.
_GLIBC_MINORS = range(17, 29)


@dataclass(frozen=True)
class Target:
    """The Linux host that the bundle is for."""

    arch: str
    python_version: str

    @property
    def bundle_name(self) -> str:
        return f"rimewatch-{__version__}-{self.arch}-py{self.python_version}"

    @property
    def platform_tags(self) -> list[str]:
        tags = [f"manylinux_2_{minor}" for minor in reversed(_GLIBC_MINORS)] + ["manylinux2014"]
        return [f"{tag}_{self.arch}" for tag in tags]


def write_bundle(target: Target, out: Path, model: Path | None) -> None:
    """`out` is a .tar.gz that unpacks to one folder of the same name."""
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".bundle-") as scratch:
        folder = Path(scratch, out.name.removesuffix(".tar.gz"))
        wheels = folder / "wheels"
        wheels.mkdir(parents=True)
        for path in systemd_files():
            shutil.copyfile(path, folder / path.name)
        if model:
            shutil.copyfile(model, folder / "model.onnx")
        _download_dependencies(target, wheels)
        write_own_wheel(wheels)
        _write_description(target, folder)
        _write_checksums(folder)
        unfinished = Path(scratch, out.name)
        # The wheels are compressed already.
        with tarfile.open(unfinished, "w:gz", compresslevel=1) as archive:
            archive.add(folder, folder.name, filter=_owned_by_root)
        unfinished.replace(out)


def _download_dependencies(target: Target, wheels: Path) -> None:
    log.info("Downloading wheels for %s and Python %s", target.arch, target.python_version)
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
    command += ["--dest", str(wheels), "--only-binary=:all:", "--implementation=cp"]
    command += [f"--python-version={target.python_version}"]
    command += [f"--platform={tag}" for tag in target.platform_tags]
    command += ["pip", *map(_no_newer_than_here, agent_requirements())]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2].removeprefix("ERROR: ")
        raise InputError(
            f"pip could not fetch the wheels for {target.arch} and Python {target.python_version} "
            f"({cause}); check that pip is installed and reaches its index, and --python-version"
        )


def _no_newer_than_here(requirement: str) -> str:
    """The model passed parity on the versions installed here, so take those where they exist."""
    name = re.split(r"[^\w.-]", requirement)[0]
    return f"{requirement},<={metadata.version(name)}"


def _write_description(target: Target, folder: Path) -> None:
    facts = {
        "FORMAT": 1,
        "VERSION": __version__,
        "ARCH": target.arch,
        "PYTHON": target.python_version,
        "GLIBC": f"2.{_GLIBC_MINORS[-1]}",
    }
    text = "".join(f"BUNDLE_{key}={value}\n" for key, value in facts.items())
    (folder / "bundle.env").write_bytes(text.encode())


def _write_checksums(folder: Path) -> None:
    text = "".join(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder).as_posix()}\n"
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    )
    (folder / "SHA256SUMS").write_bytes(text.encode())


def _owned_by_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """tar run by root restores owners, and the builder's user id is someone else's on the host."""
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mode = 0o755 if member.isdir() or member.name.endswith(".sh") else 0o644
    return member
