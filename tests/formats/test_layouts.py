"""A random table in a random layout reads back equal or is refused, and never otherwise."""

import random

import pytest

from brian2wiring import InputError

N_TABLES = 120
ENDS = [
    ("pre", "post"),
    ("Source", "Target"),
    ("from", "to"),
    ("bodyId_pre", "bodyId_post"),
    ("Pre-synaptic neuron", "Post-synaptic neuron"),
    ("pre_pt_root_id", "post_pt_root_id"),
    ("upstreamId", "downstreamId"),
    ("sending cell body", "receiving cell body"),
    ("source_area", "target_area"),
    ("Neuron 1", "Neuron 2"),
    ("i", "j"),
]
COUNTS = ["count", "weight", "Edge Weight", "# synapses", "nContacts", "syn_count", "zork", "Nbr", "w"]
#: A header, and how it writes excitation and inhibition.
SIGNS = [
    ("sign", "+", "-"),
    ("Sign", "1", "-1"),
    ("polarity", "+1.0", "−1.0"),
    ("Excitatory", "1", "0"),
    ("is_inhibitory", "False", "True"),
    ("inhibitory", "0", "1"),
    ("E/I", "E", "I"),
    ("type", "exc", "inh"),
    ("remark", "Excitatory", "Inhibitory"),
    ("sign", "1", "0"),
]
DELAYS = [("delay_ms", 1), ("Delay (s)", 1e-3), ("latency_us", 1e3)]
#: The name of neuron k, and how the file writes it.
IDS = [
    lambda k: (f"N{k}",) * 2,
    lambda k: (str(k + 1),) * 2,
    lambda k: (str(720575940612345600 + k),) * 2,
    lambda k: (str(k + 1), f"{k + 1}.0"),
    lambda k: (str(k + 1), f"{k + 1:.18e}"),
    lambda k: (f"00{k}",) * 2,
]


def edge_list(rng, totals, written):
    (pre, post), columns = rng.choice(ENDS), {}
    columns[pre], columns[post] = ([written[pair[end]] for pair in totals] for end in (0, 1))
    signed = rng.random() < 0.3
    columns[rng.choice(COUNTS)] = [total if signed else abs(total) for total in totals.values()]
    if not signed:
        header, *words = rng.choice(SIGNS)
        columns[header] = [words[total < 0] for total in totals.values()]
    if delayed := rng.random() < 0.4:
        header, scale = rng.choice(DELAYS)
        columns[header] = [2.5 * scale] * len(totals)
    if rng.random() < 0.4:
        columns[rng.choice(["id", "", "size", "distance"])] = list(range(100, 100 + len(totals)))
    headers = rng.sample(list(columns), len(columns))
    return [headers, *zip(*(columns[header] for header in headers), strict=True)], 2.5 if delayed else 1


def matrix(rng, totals, written):
    down, across = (rng.sample(range(len(written)), len(written)) for _ in "ab")
    step, ends = rng.choice([1, -1]), rng.choice(ENDS[:5])
    rows, columns = ends[::step]
    top = [written[k] for k in across]
    body = [[written[row], *(totals.get((row, k)[::step], 0) for k in across)] for row in down]
    layouts = [
        [[f"{rows}\\{columns}", *top], *body],
        [[rows, *top], *body],
        [["", columns, *[""] * (len(top) - 1)], ["", *top], *body],
        [[f"Rows are {rows} and columns {columns}"], ["", *top], *body],
        [["", "", *top], *([rows * (k == 0), *line] for k, line in enumerate(body))],
        [[columns, *top], [rows, *[""] * len(top)], *body],
    ]
    return rng.choice(layouts), 1


@pytest.mark.parametrize(("layout", "least_read"), [(edge_list, 0.7), (matrix, 0.6)])
def test_a_table_in_any_layout_reads_back_equal_or_is_refused(load, wiring, layout, least_read):
    rng, read = random.Random(0), 0
    for _ in range(N_TABLES):
        size = rng.randint(3, 7)
        names, written = zip(*map(rng.choice(IDS), range(size)), strict=True)
        pairs = rng.sample([(a, b) for a in range(size) for b in range(size)], rng.randint(2, 2 * size))
        totals = {pair: rng.randint(1, 9) * rng.choice([1, -1]) for pair in pairs}
        rows, delay_ms = layout(rng, totals, written)
        delimiter = rng.choice(",;\t")
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        try:
            table = load(text)
        except InputError:
            continue
        read += 1
        assert wiring(table) == {(names[a], names[b]): total for (a, b), total in totals.items()}, text
        assert set(table.delay_ms) == {delay_ms}, text
    assert read >= least_read * N_TABLES
