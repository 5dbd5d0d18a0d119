"""No command destroys its input, damage is noticed, and every limit is refused by name."""

import gzip
import os
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import psutil
import pytest

from brian2wiring import GLIF1, InputError, NeuronModel, SynapseTable, TooLargeError
from brian2wiring.support import machine
from brian2wiring.support.protection import exclusive
from skeletons.journal import read_checkpoint

SAMPLES = Path(__file__).parents[1] / "samples"
SKELETON = (SAMPLES / "skeleton-1.toml").read_text()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def files(cli):
    Path("w.csv").write_text("pre,post,count\na,b,1\nb,c,2\na,c,3\n")
    Path("cells.csv").write_text("name,type\na,A\nb,A\nc,B\n")
    Path("s.toml").write_text(SKELETON)
    for name in ("net", "net.h5"):
        SynapseTable.load("w.csv").save(name)
    Path("soft.csv").symlink_to("w.csv")
    Path("linked").symlink_to("net")
    os.link("w.csv", "hard.csv")


@pytest.mark.parametrize(
    "command",
    [
        "simulate w.csv -o w.csv",
        "simulate w.csv -o soft.csv",
        "simulate hard.csv -o w.csv",
        "simulate net -o net/synapses.csv",
        "simulate net -o linked/network.toml",
        "convert w.csv cells.csv --neurons cells.csv",
        "convert net linked",
        "convert net/synapses.csv net",
        "sample s.toml -o s.toml",
        "fit w.csv --types cells.csv -o cells.csv",
        "evolve timing --start s.toml -o s.toml",
    ],
)
def test_no_command_overwrites_what_it_reads(cli, files, command):
    before = contents()
    if command.startswith("sample"):
        command = command.replace("s.toml", str(Path("s.toml").rename("s.csv")))
        before = contents()
    assert "is also read" in cli(*command.split(), status=2).stderr
    assert contents() == before


def test_other_files_in_the_input_folder_may_be_written_again(cli, files):
    for _ in range(2):
        cli("convert", "net", "net/copy.h5")
    assert SynapseTable.load("net/copy.h5") == SynapseTable.load("net")


@pytest.mark.parametrize("taken", ["out.toml", "out.toml.checkpoint"])
def test_a_second_search_is_refused_while_the_first_runs(cli, taken):
    with exclusive(taken), ThreadPoolExecutor(1) as other:
        refusal = other.submit(cli, "evolve", "timing", "-o", "out.toml", status=2).result()
    assert f"{taken} is being written by another run" in refusal.stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("output", "file"), [("net.h5", "net.h5"), ("net", "net/synapses.csv")])
def test_a_replaced_file_keeps_its_mode_and_a_read_only_one_is_refused(cli, files, output, file):
    Path(file).chmod(0o640)
    cli("convert", "w.csv", output)
    assert Path(file).stat().st_mode & 0o777 == 0o640
    Path(file).chmod(0o444)
    before = contents()
    assert f"{file} is read-only" in cli("convert", "w.csv", output, "--delay", "3ms", status=2).stderr
    assert contents() == before


@pytest.mark.parametrize("output", ["net.h5", "net", "net.graphml", "net.csv"])
@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_full_disk_is_told_with_the_users_name_for_the_file(cli, files, output, share):
    cli("convert", "w.csv", output)
    before, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    size = len(before.get(Path(output)) or before[Path("net/synapses.csv")])
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * size), usual[1]))
    try:
        message = cli("convert", "w.csv", output, status=2).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert f"{output}: File too large" in message
    assert contents() == before


@pytest.mark.parametrize("cut", [10, 9, 6, 3, 2])
def test_a_folder_that_was_cut_short_loads_with_both_counts(cli, files, cut):
    synapses = Path("net/synapses.csv")
    synapses.write_bytes(synapses.read_bytes()[:-cut])
    result = cli("info", "net", "--json")
    assert result.json["connections"] == 2
    assert "written with 3 connections, but has 2" in result.stderr


def test_a_flipped_bit_anywhere_in_sonata_is_refused(files):
    whole = Path("net.h5").read_bytes()
    for place in range(9, len(whole) - 30, 199):
        Path("bad.h5").write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(InputError, match="fails its checksum"):
            SynapseTable.load("bad.h5")


def test_sonata_that_was_edited_on_purpose_still_loads(files):
    with h5py.File("net.h5", "r+") as file:
        file["edges/synapses/0/nsyns"][:] = 5
    assert SynapseTable.load("net.h5").n_synapses == 15


def test_the_samples_with_counts_and_a_checksum_open():
    for name in ("network-1-counted", "network-1-counted.h5"):
        assert SynapseTable.load(SAMPLES / name) == SynapseTable.load(SAMPLES / "network-1")


def many_types():
    types = "".join(f'T{k} = {{ role = "excitatory", prevalence = 1 }}\n' for k in range(10_001))
    return SKELETON.replace("[types]\n", f"[types]\n{types}").encode()


def long_equation():
    model = 'threshold = "v > 1"\nreset = "v = 0"\non_pre = "v += 1"\nequations = "dv/dt = ({}) / ms : 1"'
    return f"{SKELETON}\n[models.long]\n{model.format(' + '.join(['v'] * 600))}".encode()


@pytest.mark.parametrize(
    ("name", "content", "limit"),
    [
        ("types.toml", many_types, "limit is 10,000"),
        ("long.toml", long_equation, "limit is 150"),
        ("bomb.csv.gz", lambda: gzip.compress(b"a,b\n" * 2**22, 6, mtime=0) * 640, "limit of 8 GiB"),
        ("deep.json", lambda: b'{"a":' * 100_000, "limit is 100 brackets"),
        ("deep.toml", lambda: b"a = " + b"[" * 100_000, "limit is 100 brackets"),
    ],
)
def test_input_past_a_limit_is_refused_by_name(cli, name, content, limit):
    Path(name).write_bytes(content())
    assert limit in cli("info", name, status=2).stderr


@pytest.mark.parametrize("command", ["info loop", "convert w.csv loop", "simulate w.csv -o loop/spikes.csv"])
def test_a_loop_of_links_is_refused(cli, files, command):
    Path("loop").symlink_to("loop")
    assert "loop of links" in cli(*command.split(), status=2).stderr


def test_free_memory_heeds_ulimit():
    usual = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, usual[1]))
    try:
        with pytest.raises(TooLargeError, match="limit on this machine"):
            machine.require_memory(2**29, "This", "")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)


@pytest.mark.parametrize("file", ["jobs/memory.max", "memory/jobs/7/memory.limit_in_bytes"])
def test_free_memory_heeds_a_container_or_a_job(tmp_path, monkeypatch, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "own").write_text("0::/jobs/7\n")
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_installed_bytes", machine._installed_bytes.__wrapped__)
    assert machine.memory_bytes() == 1_000_000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"threshold": "v > xi"}, "equations only"),
        ({"reset": "exp = 1"}, "as a variable"),
        ({"weight_unit": "1 pA/ms**999"}, "too large"),
    ],
)
def test_what_fuzzing_found_in_models_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        NeuronModel.from_dict(GLIF1.to_dict() | change)


def test_a_checkpoint_whose_index_points_outside_it_is_called_damaged(tmp_path):
    content = bytearray((SAMPLES / "checkpoint-1.npz").read_bytes())
    content[-4] ^= 0x40
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(tmp_path / "bad")


def test_gml_whose_node_is_a_number_is_refused(cli):
    Path("graph.gml").write_text("graph [ node 1 ]")
    assert "not valid GML" in cli("info", "graph.gml", status=2).stderr
