import numpy as np

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.simrank.join.pair_sample import sample_pairs
from oocsimrank.store.layout import Store


def test_rare_sole_followers_of_a_hub_are_one_class(tmp_path):
    """Each of them scores 0.3 with each follower that has one other parent, and no other pair scores 0.25."""
    followers, sole = np.arange(1, 200_001), np.arange(1000, 1100)
    others = np.setdiff1d(followers, sole)
    edges = np.column_stack([np.r_[0 * followers, 200_000 + others], np.r_[followers, others]])
    oocsimrank.convert(edges, tmp_path / "hub.zarr").close()
    store = Store.open(tmp_path / "hub.zarr")
    sample = sample_pairs(store, range(store.vertices), 0.6, 0.25, Budget.plan("512MiB", 1))
    similar = sample.scores >= 0.25
    assert 1 / 3 < sample.pairs[similar].sum() / (len(sole) * len(others)) < 3
    assert 1 / 3 < sample.class_pairs[similar].sum() / len(others) < 3
