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
    monkeypatch.setattr(workers, "_ignore_ctrl_c", None)
    with workers.worker_pool(2) as pool:
        assert list(pool.map(square_but_die_once, range(8))) == [number**2 for number in range(8)]
        assert "A worker was lost" in caplog.text
        with pytest.raises(UnsupportedError, match="lost 4 times"):
            list(pool.map(os._exit, [1]))
