"""Runs a command under the unit's restrictions, as far as they can be applied without systemd.

Applied in a mount namespace of its own: a read-only file system but for the state directory, no
home folders, hidden processes, an unprivileged user with no capabilities, the environment, and
the seccomp rules for system calls, address families and writable-and-executable memory.
"""

import ctypes
import errno
import mmap
import os
import socket
import subprocess
import sys
from pathlib import Path

UNIT = Path(__file__).parents[2] / "systemd" / "rimewatch-agent.service"
NOBODY = 65534

_ALLOW = 0x7FFF0000
_REFUSE = 0x00050000 | errno.EPERM
_EQUAL, _MASKED_EQUAL = 4, 7
_ADDRESS_FAMILY_COUNT = 64


def unit_values(key):
    """Every value that the unit gives `key`, in order."""
    settings = (line.partition("=") for line in UNIT.read_text().splitlines())
    return [value for name, _, value in settings if name == key]


def can_sandbox():
    if sys.platform != "linux" or os.geteuid() != 0:
        return False
    return subprocess.run(["unshare", "--mount", "true"], check=False).returncode == 0


def sandboxed(command, state_dir):
    """The command line that runs `command` restricted, with only `state_dir` writable."""
    return ["unshare", "--mount", "--ipc", "--uts", sys.executable, __file__, state_dir, *command]


class _Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("first", ctypes.c_uint64),
        ("second", ctypes.c_uint64),
    )


def _load_filter(default, action, rules):
    """Each rule is a system call's name and the comparisons that its arguments must meet."""
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    context = ctypes.c_void_p(seccomp.seccomp_init(default))
    for name, *comparisons in rules:
        number = seccomp.seccomp_syscall_resolve_name(name.encode())
        # Negative for calls that this architecture does not have.
        if number >= 0:
            array = (_Comparison * len(comparisons))(*comparisons)
            assert seccomp.seccomp_rule_add_array(context, action, number, len(array), array) == 0
    # This also sets no_new_privs.
    assert seccomp.seccomp_load(context) == 0


def _calls_in(names):
    calls = set()
    for name in names:
        if name.startswith("@"):
            listing = subprocess.check_output(
                ["systemd-analyze", "syscall-filter", name], text=True
            )
            members = [line.strip() for line in listing.splitlines()[1:]]
            calls |= _calls_in(member for member in members if member and member[0] != "#")
        else:
            calls.add(name)
    return calls


def _allowed_calls():
    calls = set()
    for value in unit_values("SystemCallFilter"):
        named = _calls_in(value.removeprefix("~").split())
        calls = calls - named if value.startswith("~") else calls | named
    return calls


def _refused_arguments():
    families = {getattr(socket, name) for name in unit_values("RestrictAddressFamilies")[0].split()}
    for family in set(range(_ADDRESS_FAMILY_COUNT)) - families:
        yield "socket", (0, _EQUAL, family, 0)
    if unit_values("MemoryDenyWriteExecute") == ["yes"]:
        both = mmap.PROT_WRITE | mmap.PROT_EXEC
        yield "mmap", (2, _MASKED_EQUAL, both, both)
        for call in ("mprotect", "pkey_mprotect"):
            yield call, (2, _MASKED_EQUAL, mmap.PROT_EXEC, mmap.PROT_EXEC)


def _restrict_files(state_dir):
    def mount(*arguments):
        subprocess.run(["mount", "--no-mtab", *arguments], check=True)

    os.chown(state_dir, NOBODY, NOBODY)
    mount("--bind", state_dir, state_dir)
    holder = subprocess.check_output(["stat", "--format=%m", Path(state_dir).parent], text=True)
    for mount_point in {"/", holder.strip()}:
        mount("-o", "remount,bind,ro", mount_point)
    mount("-t", "proc", "-o", "ro,hidepid=invisible", "proc", "/proc")
    for home in ("/home", "/root"):
        mount("-t", "tmpfs", "-o", "ro,mode=000", "none", home)


def main(state_dir, *command):
    own, parents = (Path(f"/proc/{pid}/ns/mnt").readlink() for pid in ("self", os.getppid()))
    assert own != parents, "the mounts below must stay private; start this through `sandboxed`"
    allowed = _allowed_calls()
    environment = dict(pair.split("=") for pair in unit_values("Environment")[0].split())
    environment |= {k: v for k, v in os.environ.items() if k.startswith(("NOTIFY_", "WATCHDOG_"))}
    _restrict_files(state_dir)
    os.chdir("/")
    os.umask(int(unit_values("UMask")[0], 8))
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)
    _load_filter(_ALLOW, _REFUSE, _refused_arguments())
    _load_filter(_REFUSE, _ALLOW, [(name,) for name in allowed])
    os.execve(command[0], command, environment)


if __name__ == "__main__":
    main(*sys.argv[1:])
