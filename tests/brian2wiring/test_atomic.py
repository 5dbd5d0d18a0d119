import pytest

from brian2wiring import InputError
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
