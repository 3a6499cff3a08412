import numpy as np
import pytest

import oocsimrank
from oocsimrank.errors import Error, StoreError
from oocsimrank.store.checkpoint import Job, Parts
from tests.cli.running import make_store
from tests.graphs import random_graph


def test_a_job_resumes_only_its_own_work(tmp_path):
    with Job(tmp_path / "job", {"k": 1}) as job:
        job.save(step=2)
        (job.folder / "result").write_text("for k = 1")
    with Job(tmp_path / "job", {"k": 1}) as job:
        assert (job.resumed, job.state) == (True, {"step": 2})
    with Job(tmp_path / "job", {"k": 2}) as job:
        assert (job.discarded, job.state, (job.folder / "result").exists()) == (True, {}, False)
        job.finish()
    assert list(tmp_path.iterdir()) == []


def test_a_job_keeps_out_of_a_busy_or_foreign_folder(tmp_path):
    with Job(tmp_path / "job", {}), pytest.raises(StoreError, match="another run"), Job(tmp_path / "job", {}):
        pass
    with pytest.raises(StoreError, match="in the way"), Job(tmp_path, {}):
        pass


def test_parts_know_what_is_missing_and_what_is_damaged(tmp_path):
    parts = Parts(tmp_path, np.int64)
    for items in (range(2, 5), range(3, 4), range(7, 9)):
        parts.write(items, [np.array(items)])
    assert parts.missing(10) == [range(0, 2), range(5, 7), range(9, 10)]
    assert np.concatenate(list(parts.read(range(2, 5)))).tolist() == [2, 3, 4]

    file = tmp_path / "2-5.part"
    data = file.read_bytes()
    for damaged in (b"", data[:-12], data[:20] + b"\xff" + data[21:]):
        file.write_bytes(damaged)
        with pytest.raises(Error, match=r"2-5\.part"):
            list(parts.read(range(2, 5)))


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize(("method", "argument"), [("join", 0.1), ("topk_all", 3), ("all_pairs", 0.1)])
def test_an_exception_in_the_readers_loop_keeps_the_finished_job(tmp_path, capsys, method, argument, stop):
    store, work = make_store(tmp_path, random_graph(3)), tmp_path / "work"
    job = getattr(oocsimrank.open(store, tmp_dir=work, progress=True), method)
    expected = [batch.scores.tolist() for batch in job(argument)]
    with pytest.raises(stop):
        for _ in job(argument):
            raise stop
    assert any(work.rglob("*.part")) and "resuming" not in capsys.readouterr().err
    assert [batch.scores.tolist() for batch in job(argument)] == expected
    assert "resuming" in capsys.readouterr().err and not any(work.iterdir())
