import pytest


@pytest.mark.parametrize("name", ["standalone", "genn4", "genn5"])
def test_verify_runs_a_check_on_a_compiled_device(cli, needs, name):
    found = cli("verify", "formal-theorem-1", "--device", needs(name, to_run=True), "--json").json
    (row,) = found["statements"]
    assert (found["device"], row["holds"]) == (name, True)
    assert row["measures"]["spikes_compared"] > 100
