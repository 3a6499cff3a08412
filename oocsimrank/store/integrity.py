"""Reads every byte of a store's arrays and metadata, and names each damaged file."""

from oocsimrank.errors import StoreError
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.store.array_file import open_array
from oocsimrank.store.array_format import METADATA_FILE
from oocsimrank.store.arrival import ARRIVING
from oocsimrank.store.cache import scan
from oocsimrank.store.checksummed import read_checksummed
from oocsimrank.store.layout import Store


def find_damage(
    store: Store, *names: str, threads: int = 1, advance: Advance | None = None
) -> list[StoreError]:
    """Check those of the named arrays that the store has, and the groups above them."""
    arrays = {name: path for name, path in store.arrays().items() if name in names}
    groups = {group for path in arrays.values() for group in path.parents if store.path in group.parents}
    damage = []
    for group in sorted(groups):
        arriving = store.path / ARRIVING / group.relative_to(store.path)
        try:
            read_checksummed((arriving if arriving.is_dir() else group) / METADATA_FILE)
        except StoreError as error:
            damage.append(error)

    def check(name: str) -> StoreError | None:
        try:
            file = open_array(store, name, arrays[name])
            file.check_shard_indexes()
            stored_bytes = sum(size for size, _ in file.format.shards)
            for _, values in scan(file):
                workers.check_stopping()
                if advance:
                    advance(stored_bytes * len(values) / file.format.length)
        except StoreError as error:
            return error
        return None

    with Workers(threads) as workers:
        return damage + [error for error in workers.run(check, arrays) if error]
