"""Two hosts on this machine: network namespaces joined by one cable, with no route to anything else.

Each has its own name, its own /dev/shm, and its own temporary folder under one path. All else is shared.
"""

import json
import os
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import launch
import pytest

PATH = os.pathsep.join([launch.SEARCH_PATH, "/usr/sbin", "/sbin"])
ADDRESSES = {"alpha": "192.0.2.1", "beta": "192.0.2.2"}
BOOT = """
set -e
hostname "$1"
mount --bind "$2/hosts" /etc/hosts
mount --bind "$2/nsswitch.conf" /etc/nsswitch.conf
mount -t tmpfs shm /dev/shm
mount -t tmpfs local "$2/local"
echo up
exec sleep 600
"""


def ip(*words):
    done = subprocess.run([shutil.which("ip", path=PATH), *words], capture_output=True, text=True, timeout=20)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Hosts:
    def __init__(self, home, cleanup):
        self.local, self.shell, self.enter = home / "local", home / "remote-shell", {}
        self.keepers = {}
        self.spaces = {name: f"mpienkpf-{name}-{secrets.token_hex(4)}" for name in ADDRESSES}
        self.environment = {**launch.ENVIRONMENT, "PATH": PATH, "TMPDIR": str(self.local)}
        # Left alone, the libraries see one kernel and pass messages through its memory.
        self.environment |= {"UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"}
        self.environment |= {"UCX_NET_DEVICES": "cable", "FI_TCP_IFACE": "cable"}
        self.local.mkdir()
        known = {"localhost": "127.0.0.1", **ADDRESSES}
        (home / "hosts").write_text("".join(f"{address} {name}\n" for name, address in known.items()))
        (home / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        for space in self.spaces.values():
            ip("netns", "add", space)
            cleanup.callback(ip, "netns", "delete", space)
        first, second = self.spaces.values()
        ip("-n", first, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", second)
        for name in ADDRESSES:
            self._boot(name, home, cleanup)
        ways = "".join(f'{name}) exec {shlex.join(way)} sh -c "$*";;\n' for name, way in self.enter.items())
        self.shell.write_text(f"#!/bin/sh\nhost=$1\nshift\ncase $host in\n{ways}esac\nexit 255\n")
        self.shell.chmod(0o755)

    def _boot(self, name, home, cleanup):
        space = self.spaces[name]
        ip("-n", space, "address", "add", f"{ADDRESSES[name]}/30", "dev", "cable")
        for link in ("lo", "cable"):
            ip("-n", space, "link", "set", link, "up")
        assert [route["dst"] for route in json.loads(ip("-n", space, "-json", "route"))] == ["192.0.2.0/30"]
        inside = ["ip", "netns", "exec", space, "unshare", "--uts", "--mount"]
        keeper = subprocess.Popen(
            [*inside, "sh", "-c", BOOT, "boot", name, home], stdout=subprocess.PIPE, env=self.environment
        )
        cleanup.enter_context(keeper)
        cleanup.callback(self._kill, name)
        assert keeper.stdout.readline() == b"up\n"
        self.keepers[name] = str(keeper.pid)
        self.enter[name] = ["nsenter", f"--target={keeper.pid}", "--net", "--uts", "--mount"]

    def _kill(self, name, spared=None):
        """Only this fixture starts processes in its namespaces."""
        for _ in range(100):
            if not (processes := set(ip("netns", "pids", self.spaces[name]).split()) - {spared}):
                return
            for process in processes:
                with suppress(ProcessLookupError):
                    os.kill(int(process), signal.SIGKILL)
            time.sleep(0.05)

    def lose(self, name):
        """The cable goes first, so the other host hears nothing of the end."""
        ip("-n", self.spaces[name], "link", "set", "cable", "down")
        self._kill(name)

    def cancel_jobs(self, name):
        """As a scheduler does once it misses a node. MPICH's mpirun would go on waiting."""
        self._kill(name, self.keepers[name])

    def carried(self):
        """The bytes that have crossed the cable."""
        (link,) = json.loads(ip("-n", self.spaces["alpha"], "-json", "-stats", "link", "show", "cable"))
        return sum(link["stats64"][way]["bytes"] for way in ("rx", "tx"))

    def on(self, name, *command):
        how = {"env": self.environment, "capture_output": True, "text": True, "timeout": 20, "check": True}
        return subprocess.run([*self.enter[name], *map(str, command)], **how).stdout

    def start(self, placement, folder, *words):
        """Start mpienkpf with mpirun on alpha, and a rank on each host that ``placement`` lists."""
        how = ["-launcher", "rsh", "-launcher-exec", self.shell, "-iface", "cable", "-wdir", folder]
        where = ["-hosts", ",".join(placement), "-n", len(placement)]
        command = [
            *self.enter["alpha"],
            launch.MPIRUN,
            *how,
            *where,
            sys.executable,
            "-m",
            "mpienkpf",
            *words,
        ]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            list(map(str, command)), env=self.environment, text=True, start_new_session=True, **pipes
        )

    def run(self, placement, folder, *words, status=0):
        done = launch.finish(self.start(placement, folder, *words))
        assert done.returncode == status, done.stdout + done.stderr
        return done


def obstacle():
    if missing := [name for name in ("ip", "unshare", "nsenter") if not shutil.which(name, path=PATH)]:
        return f"there is no {missing[0]}"
    if os.geteuid() != 0 or subprocess.run(["unshare", "--net", "--uts", "--mount", "true"]).returncode:
        return "only root can make namespaces"
    if "HYDRA" not in subprocess.run([launch.MPIRUN, "--version"], capture_output=True, text=True).stdout:
        return "the mpirun is not MPICH's"
    return None


@pytest.fixture
def hosts(request, tmp_path_factory):
    if reason := obstacle():
        verdict = pytest.fail if request.config.getoption("--require-hosts") else pytest.skip
        verdict(f"several hosts are not tested: {reason}")
    with ExitStack() as cleanup:
        yield Hosts(tmp_path_factory.mktemp("hosts"), cleanup)
