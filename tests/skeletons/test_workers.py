import os
import signal

import pytest

from brian2wiring import UnsupportedError
from skeletons import workers


def test_a_lost_worker_is_replaced_and_work_that_keeps_ending_them_is_given_up(tmp_path, monkeypatch, caplog):
    def square_but_die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    # Without our initializer, the workers need not import Brian2.
    monkeypatch.setattr(workers, "_prepare_worker", None)
    with workers.worker_pool(2) as pool:
        assert list(pool.map(square_but_die_once, range(8))) == [number**2 for number in range(8)]
        assert "A worker was lost" in caplog.text
        with pytest.raises(UnsupportedError, match="lost 4 times"):
            list(pool.map(os._exit, [1]))


def test_dask_workers_get_the_callers_platform_and_one_that_keeps_dying_gives_one_message(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 1}}
    with (
        distributed.LocalCluster(n_workers=1, env={"JAX_PLATFORMS": "tpu"}, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        workers.worker_pool(client) as pool,
    ):
        assert list(pool.map(os.getenv, ["JAX_PLATFORMS"])) == ["cpu"]
        with pytest.raises(UnsupportedError, match="worker was lost 2 times.*checkpoint"):
            list(pool.map(os._exit, [1]))
