"""Loaded into a Dask worker, it lets a test hold the worker in mid-block, just before it writes a part."""

import contextlib
import time
from pathlib import Path

from oocsimrank.store.checkpoint import Parts


class Hold:
    """Stops the first worker that comes to write in a folder of parts whose name begins like this one's."""

    def __init__(self, asked):
        self.asked, self.prefix = asked, asked.name.partition(".")[0]
        self.held, self.released, self.passed = map(asked.with_suffix, (".held", ".released", ".passed"))

    def claim(self, worker):
        try:
            self.asked.rename(self.held)
        except FileNotFoundError:
            return False
        self.held.write_text(worker.ip)
        return True


def dask_setup(worker):
    folder, writing = Path.cwd(), Parts.writing

    @contextlib.contextmanager
    def held_writing(parts, items):
        with contextlib.ExitStack() as stack:
            for hold in map(Hold, folder.glob("*.asked")):
                if parts.folder.name.startswith(hold.prefix) and hold.claim(worker):
                    stack.callback(hold.passed.touch)
                    while not hold.released.exists():
                        time.sleep(0.02)
                    break
            yield stack.enter_context(writing(parts, items))

    Parts.writing = held_writing
