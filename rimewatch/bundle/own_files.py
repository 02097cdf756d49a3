"""Rimewatch's own files, from wherever it was installed: a checkout, a wheel or a git URL."""

import base64
import hashlib
import sysconfig
import zipfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from edge_agent.errors import InputError
from rimewatch import __version__

_PACKAGES = ("edge_agent", "training", "export", "rimewatch")
_PACKAGES_FOLDER = Path(__file__).parents[2]
_SHARED_SYSTEMD = "share/rimewatch/systemd"
_WHEEL = "Wheel-Version: 1.0\nGenerator: rimewatch\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def systemd_files() -> list[Path]:
    """The installer, the unit and the examples."""
    for folder in (_PACKAGES_FOLDER / "systemd", Path(sysconfig.get_path("data"), _SHARED_SYSTEMD)):
        if (folder / "install.sh").is_file():
            return sorted(path for path in folder.iterdir() if path.is_file())
    raise InputError(f"{_SHARED_SYSTEMD} is missing; install Rimewatch in a virtual environment")


def write_own_wheel(folder: Path) -> None:
    """Pack the running code as a wheel, so that the turbine gets the release that made its model.

    No build tool can do this, because an installed package has no source tree to build from.
    """
    name = f"rimewatch-{__version__}"
    record = f"{name}.dist-info/RECORD"
    lines = []
    with zipfile.ZipFile(folder / f"{name}-py3-none-any.whl", "w") as wheel:
        for path, content in _wheel_members(name):
            wheel.writestr(path, content, zipfile.ZIP_DEFLATED)
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
            lines.append(f"{path},sha256={digest.decode()},{len(content)}\n")
        wheel.writestr(record, "".join(lines) + f"{record},,\n")


def _wheel_members(name: str) -> Iterator[tuple[str, bytes]]:
    for package in _PACKAGES:
        for path in sorted((_PACKAGES_FOLDER / package).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(_PACKAGES_FOLDER).as_posix(), path.read_bytes()
    for path in systemd_files():
        yield f"{name}.data/data/{_SHARED_SYSTEMD}/{path.name}", path.read_bytes()
    installed = metadata.distribution("rimewatch")
    fields = ["Metadata-Version: 2.1", "Name: rimewatch", f"Version: {__version__}"]
    fields += [f"Requires-Python: {installed.metadata['Requires-Python']}"]
    fields += [f"Requires-Dist: {requirement}" for requirement in agent_requirements()]
    yield f"{name}.dist-info/METADATA", "\n".join([*fields, ""]).encode()
    yield f"{name}.dist-info/WHEEL", _WHEEL.encode()


def agent_requirements() -> list[str]:
    """What the plain install depends on."""
    return [line for line in metadata.requires("rimewatch") or () if "extra ==" not in line]
