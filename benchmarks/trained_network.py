"""timing-found beside networks that `brian2wiring train timing` has written: size, wire, and damage.

python benchmarks/trained_network.py NETWORK ...
"""

import sys

import pandas as pd

from brian2wiring import Device, SynapseTable
from skeletons import Condition, evaluate, expected_totals, observed_totals
from skeletons.learning.controls import allowed_connections
from tasks import Timing, shipped_skeleton

DAMAGE = ("pruning=0.1", "regrowth=0.1", "random_pruning=0.1", "deletion=0.1", "jitter=0.75", "noise=0.75")


def measured(source):
    """Each loss is in points of the score, on the same trials as the clean score."""
    is_network = isinstance(source, SynapseTable)
    totals = observed_totals(source) if is_network else expected_totals(source)
    parameters = allowed_connections(source.neurons).sum() if is_network else source.n_parameters
    row = {"parameters": parameters, "synapses": totals.synapses, "wire, m": totals.wire_um / 1e6}

    def score(text):
        settings = {"condition": Condition.parse(text), "networks": 30, "device": Device("batch", threads=1)}
        return 100 * evaluate(Timing(), source, **settings).score

    row["score"] = score("clean")
    return row | {text: row["score"] - score(text) for text in DAMAGE}


if __name__ == "__main__":
    sources = {"timing-found": shipped_skeleton("timing-found")}
    sources |= {path: SynapseTable.load(path) for path in sys.argv[1:]}
    print(pd.DataFrame({name: measured(source) for name, source in sources.items()}).round(2))
