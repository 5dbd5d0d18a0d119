import pytest

from brian2wiring import SynapseTable


@pytest.fixture
def load(tmp_path):
    """Write text or bytes to a file, and read that as a connectome."""

    def run(content, name="wiring.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return SynapseTable.load(tmp_path / name, **options)

    return run


@pytest.fixture
def wiring():
    """A table as {(source, target): count × weight}."""

    def run(table):
        rows = table.to_frame().itertuples()
        return {(row.pre, row.post): row.count * row.weight_pA for row in rows}

    return run
