"""Runs a command under as much of the unit's hardening as can be had without systemd.

    unshare <NAMESPACES> python confine.py WRITABLE_FOLDER COMMAND...

That is: not root, no capabilities, no new privileges, everything but one folder read-only, and the
unit's system calls and address families. A forbidden call kills, where the unit only refuses it.
"""

import ctypes
import errno
import os
import socket
import subprocess
import sys
from pathlib import Path

UNIT = Path(__file__).parents[2] / "deploy/obewatch.service"
NAMESPACES = ["--map-user=10001", "--map-group=10001", "--keep-caps", "--mount", "--ipc"]

_MS_BIND, _AT_RECURSIVE, _READ_ONLY, _SYS_MOUNT_SETATTR = 0x1000, 0x8000, 1, 442
_PR_CAP_AMBIENT, _CLEAR_ALL = 47, 4
_ALLOW, _KILL, _REFUSE, _EQUALS = 0x7FFF0000, 0x80000000, 0x00050000, 4


def settings(key):
    lines = UNIT.read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{key}=")]


def _calls(names):
    for name in names:
        if name.startswith("@"):
            listing = subprocess.check_output(
                ["systemd-analyze", "syscall-filter", name], text=True
            )
            members = [line.strip() for line in listing.splitlines()[1:]]
            yield from _calls(member for member in members if member and member[0] != "#")
        else:
            yield name


def allowed_calls():
    allowed = set()
    for line in settings("SystemCallFilter"):
        named = set(_calls(line.lstrip("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def _check(result):
    assert result == 0, f"{result}: {os.strerror(ctypes.get_errno())}"


def _protect_files(writable):
    libc = ctypes.CDLL(None, use_errno=True)
    _check(libc.mount(writable, writable, None, _MS_BIND, None))
    for path, change in [(b"/", (_READ_ONLY, 0)), (writable, (0, _READ_ONLY))]:
        attributes = (ctypes.c_uint64 * 4)(*change)
        size = ctypes.c_size_t(ctypes.sizeof(attributes))
        _check(libc.syscall(_SYS_MOUNT_SETATTR, -1, path, _AT_RECURSIVE, attributes, size))
    _check(libc.prctl(_PR_CAP_AMBIENT, *map(ctypes.c_ulong, (_CLEAR_ALL, 0, 0, 0))))


class _Condition(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("test", ctypes.c_int),
        ("value", ctypes.c_uint64),
        ("unused", ctypes.c_uint64),
    )


def _filter_calls(allowed):
    seccomp = ctypes.CDLL("libseccomp.so.2", use_errno=True)
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(_KILL))
    for name in allowed - {"socket"}:
        if (number := seccomp.seccomp_syscall_resolve_name(name.encode())) >= 0:
            _check(seccomp.seccomp_rule_add_array(rules, _ALLOW, number, 0, None))
    families = {getattr(socket, name) for name in settings("RestrictAddressFamilies")[0].split()}
    number = seccomp.seccomp_syscall_resolve_name(b"socket")
    for family in range(64):
        action = _ALLOW if family in families else _REFUSE | errno.EAFNOSUPPORT
        condition = ctypes.byref(_Condition(0, _EQUALS, family))
        _check(seccomp.seccomp_rule_add_array(rules, action, number, 1, condition))
    _check(seccomp.seccomp_load(rules))  # which also forbids new privileges


if __name__ == "__main__":
    calls = allowed_calls()
    _protect_files(os.fsencode(sys.argv[1]))
    _filter_calls(calls)
    os.execv(sys.argv[2], sys.argv[2:])
