"""Runs `oocsimrank serve` in a process of its own, on a free port of the loopback address."""

import contextlib
import re
import subprocess
from dataclasses import dataclass

import httpx

from tests.cli.running import start


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    said: str
    """Its standard error up to the line with the address."""
    client: httpx.Client

    def get(self, route, **parameters):
        return self.client.get(f"/api/{route}", params=parameters)

    def answer(self, route, **parameters):
        response = self.get(route, **parameters)
        assert response.status_code == 200, response.text
        return response.json()


@contextlib.contextmanager
def serving(store, *options, prelude=""):
    with start("serve", store, "--port", 0, *options, prelude=prelude, text=True) as process:
        try:
            said = ""
            while not (address := re.search(r"http://\S+:(\d+)/", said)):
                line = process.stderr.readline()
                assert line, said
                said += line
            url = f"http://127.0.0.1:{address[1]}"
            # The first query may compile its kernels.
            with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                yield Server(process, url, said, client)
        finally:
            process.kill()
