import itertools
import os
import signal
import sys
from functools import partial

import pytest

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.support import atomic
from brian2wiring.support.atomic import atomic_file, atomic_folder


def fail_while_writing(writer, path, name):
    with writer(path) as scratch:
        (scratch / name).write_text("half")
        raise KeyboardInterrupt


@pytest.mark.parametrize(("writer", "name"), [(atomic_file, ""), (atomic_folder, "a.csv")])
def test_an_interrupted_write_leaves_the_old_output_and_nothing_else(tmp_path, writer, name):
    with writer(tmp_path / "out") as scratch:
        (scratch / name).write_text("whole")
    with pytest.raises(KeyboardInterrupt):
        fail_while_writing(writer, tmp_path / "out", name)
    assert (tmp_path / "out" / name).read_text() == "whole"
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_other_files_in_a_folder_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with atomic_folder(tmp_path) as scratch:
        (scratch / "a.csv").write_text("new")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "notes.txt"]


def test_a_folder_is_not_replaced_by_a_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"), atomic_file(tmp_path):
        pass


def network(name):
    return SynapseTable(Neurons([f"{name}1", f"{name}2"]), [0], [1])


def killed_at(step, write):
    """Run ``write`` in a child that is killed before its ``step``-th use of a file, if it has one."""
    if not (child := os.fork()):
        steps = itertools.count()

        def kill(event, _):
            if event.startswith(("open", "os.", "ctypes.dlsym")) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(kill)
            write()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("name", ["net", "net.h5", "net.graphml", "net.csv.gz"])
def test_a_kill_at_any_step_leaves_the_old_network_or_the_new(tmp_path, name):
    old, new, found = network("old"), network("new"), []
    for step in itertools.count(0, 2 if name == "net" else 1):
        path = tmp_path / str(step) / name
        old.save(path)
        mine = (path if name == "net" else path.parent) / "notes.txt"
        mine.write_text("mine")
        killed = killed_at(step, partial(new.save, path))
        found.append([old, new].index(SynapseTable.load(path)))
        assert mine.read_text() == "mine"
        if not killed:
            break
    assert len(found) > 3
    assert found == sorted(found)
    assert (found[0], found[-1]) == (0, 1)


def test_a_replaced_folder_is_still_the_one_that_a_shell_stands_in(tmp_path, monkeypatch):
    network("old").save(tmp_path / "net")
    monkeypatch.chdir(tmp_path / "net")
    network("new").save(".")
    assert SynapseTable.load(".") == network("new")
    assert [path.name for path in tmp_path.iterdir()] == ["net"]


def test_where_folders_cannot_be_exchanged_a_half_written_one_is_refused(tmp_path, monkeypatch):
    def move_only_one(source, target, names):
        os.replace(source / names[0], target / names[0])
        raise KeyboardInterrupt

    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    network("old").save(tmp_path / "net")
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_move_files", move_only_one)
        with pytest.raises(KeyboardInterrupt):
            network("new").save(tmp_path / "net")
    with pytest.raises(InputError, match="half written"):
        SynapseTable.load(tmp_path / "net")
    network("new").save(tmp_path / "net")
    assert SynapseTable.load(tmp_path / "net") == network("new")


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("name", ["net", "net.h5"])
def test_the_next_write_removes_what_a_killed_one_left(tmp_path, name):
    network("old").save(tmp_path / name)
    left = 0
    for step in itertools.count(0, 3):
        if not killed_at(step, partial(network("new").save, tmp_path / name)):
            break
        left += any(tmp_path.glob(".partial*"))
        network("old").save(tmp_path / name)
        assert [path.name for path in tmp_path.iterdir()] == [name]
    assert left


def test_the_scratch_of_a_live_writer_and_files_of_like_names_are_left_alone(tmp_path):
    for name in (".partial-0123abcd.h5", ".partial-notes.txt"):
        (tmp_path / name).touch()
    with atomic_file(tmp_path / "slow.csv") as scratch:
        scratch.write_text("slow")
        network("other").save(tmp_path / "net.h5")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".partial-notes.txt", "net.h5", "slow.csv"]
