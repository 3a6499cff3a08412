"""Several hosts on one machine: network namespaces on a bridge, with no way to any other network."""

import shutil
import subprocess
import uuid

import pytest


def ip(*words):
    subprocess.run(["ip", *words], check=True, timeout=60)


class Hosts:
    """Host 0 has the bridge. The namespaces and their processes last as long as `stack`."""

    def __init__(self, count, stack):
        if not shutil.which("ip"):
            pytest.skip("needs `ip`, of iproute2")
        self._stack = stack
        self._names = [f"oocsimrank-{uuid.uuid4().hex[:12]}-{host}" for host in range(count)]
        head = self._names[0]
        try:
            for name in self._names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
            ip("-n", head, "link", "add", "eth0", "type", "bridge")
            for host, name in enumerate(self._names[1:], 1):
                ip("-n", head, "link", "add", f"port{host}", "type", "veth", "peer", "eth0", "netns", name)
                ip("-n", head, "link", "set", f"port{host}", "master", "eth0", "up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces: {error}")
        for host, name in enumerate(self._names):
            ip("-n", name, "address", "add", f"{self.address(host)}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "lo", "up")
            self.set_link(host, "up")

    @staticmethod
    def address(host):
        return f"10.0.0.{host + 1}"

    def set_link(self, host, state):
        ip("-n", self._names[host], "link", "set", "eth0", state)

    def start(self, host, *command, **options):
        words = ["ip", "netns", "exec", self._names[host], *map(str, command)]
        process = self._stack.enter_context(subprocess.Popen(words, **options))
        self._stack.callback(process.kill)
        return process
