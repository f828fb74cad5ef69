"""A new Debian machine under its own systemd, with no network but loopback."""

import shutil
import subprocess
from contextlib import contextmanager, suppress

import psutil

from tests.deploy.installed.cache import debian_root, wheels
from tests.deploy.installed.network import private_network
from tests.support.needs import program, wait_for

# systemd, and what the manual says that its steps use.
PACKAGES = ("systemd-sysv", "dbus", "python3-venv", "sqlite3", "sudo")


class Machine:
    def __init__(self, root, init_pid):
        self.root, self._init_pid = root, init_pid

    def run(self, script, folder="/", check=True):
        """As root, with the strict umask of a hardened machine. Gives the output."""
        command = ["nsenter", "--all", f"--target={self._init_pid}", "bash", "-ec"]
        result = subprocess.run(
            [*command, f"umask 077; cd {folder}\n{script}"],
            env={"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert result.returncode == 0 or not check, f"{script}\n{result.stdout}"
        return result.stdout

    def unit(self, name):
        """One of the service's properties."""
        return self.run(f"systemctl show --value --property={name} obewatch").strip()

    @property
    def log(self):
        return self.run("journalctl --unit=obewatch --output=short-monotonic", check=False)


def _init_of(nspawn):
    assert nspawn.poll() is None, "systemd-nspawn has ended; its output is below"
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(nspawn.pid).children():
            if child.name() == "systemd":
                return child.pid
    return None


@contextmanager
def booted(root, checkouts):
    """Each checkout is in /root under its name. The caller joins the machine's network."""
    subprocess.run(["cp", "-a", "--reflink=auto", debian_root(*PACKAGES), root], check=True)
    (root / "etc/hostname").write_text("plant\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost plant recorder\n")
    # Folders of wheels stand in for the package index.
    links = " ".join(f"/wheels/{name}" for name in checkouts)
    (root / "etc/pip.conf").write_text(f"[global]\nno-index = true\nfind-links = {links}\n")
    command = [program("systemd-nspawn"), "--boot", "--private-network", f"--directory={root}"]
    command += ["--register=no", "--keep-unit", "--link-journal=no", "--console=pipe"]
    for name, checkout in checkouts.items():
        command += [f"--bind-ro={checkout}:/root/{name}"]
        command += [f"--bind-ro={wheels(checkout)}:/wheels/{name}"]
    nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    try:
        machine = Machine(root, pid := wait_for(lambda: _init_of(nspawn), "systemd"))
        state = "systemctl is-system-running --wait"
        wait_for(lambda: machine.run(state, check=False).strip() in ("running", "degraded"), "boot")
        try:
            with private_network(pid):
                yield machine
        finally:
            print(machine.log)  # shown if the test has failed
    finally:
        nspawn.terminate()  # which shuts the machine down
        nspawn.wait(120)
        shutil.rmtree(root)
