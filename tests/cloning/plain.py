"""Plain Python that the kernels must equal. The dynamics draw the same random numbers as the kernel."""

import math
from collections import Counter


def cost(barcodes, cells, epsilon=10.0, gamma=2.0):
    """Eq. 1, from the beginning."""
    copies, totals = Counter(), Counter()
    for pair, synapse in zip(barcodes, cells, strict=True):
        for barcode, cell in zip(pair, synapse, strict=True):
            copies[cell, barcode] += 1
            totals[cell] += 1
    attraction, repulsion = (sum(c**gamma for c in counts.values()) for counts in (copies, totals))
    return -(1 + epsilon) * attraction + epsilon * repulsion


class PlainDynamics:
    """Like the kernel, it computes only the terms of the cost that a move touches."""

    def __init__(self, barcodes, cells, n_cells, rng, epsilon=10.0, gamma=2.0):
        self.barcodes, self.cells = barcodes.tolist(), [tuple(synapse) for synapse in cells.tolist()]
        self.n_cells, self.rng, self.epsilon, self.gamma = n_cells, rng, epsilon, gamma
        self.holder = {synapse: pair for pair, synapse in enumerate(self.cells)}
        self.copies = Counter(zip(cells.ravel().tolist(), barcodes.ravel().tolist(), strict=True))
        self.totals = Counter(cells.ravel().tolist())
        self.accepted = {"flips": 0, "jumps": 0, "swaps": 0}

    def move(self, pair, here, there):
        """Count a pair in another synapse, and return the change of the cost."""
        if pair is None:
            return 0.0
        copies, totals, gamma, change = self.copies, self.totals, self.gamma, 0.0
        for barcode, old, new in zip(self.barcodes[pair], here, there, strict=True):
            if old != new:
                a, b, m, n = copies[old, barcode], copies[new, barcode], totals[old], totals[new]
                change -= (1 + self.epsilon) * ((a - 1) ** gamma - a**gamma + (b + 1) ** gamma - b**gamma)
                change += self.epsilon * ((m - 1) ** gamma - m**gamma + (n + 1) ** gamma - n**gamma)
                copies[old, barcode], copies[new, barcode] = a - 1, b + 1
                totals[old], totals[new] = m - 1, n + 1
        return change

    def attempt(self, temperature=0.0):
        pair, side = divmod(int(self.rng.random() * 2 * len(self.cells)), 2)
        here = self.cells[pair]
        partner, incoming = divmod(int(self.rng.random() * 2 * self.n_cells), 2)
        there = (partner, here[side]) if incoming else (here[side], partner)
        if there == here:
            return
        other = self.holder.get(there)
        change = self.move(pair, here, there) + self.move(other, there, here)
        if change <= 1e-9 or (temperature > 0 and self.rng.random() < math.exp(-change / temperature)):
            self.holder[here], self.holder[there], self.cells[pair] = other, pair, there
            if other is not None:
                self.cells[other] = here
            self.accepted["flips" if there == here[::-1] else "jumps" if other is None else "swaps"] += 1
        else:
            self.move(pair, there, here)
            self.move(other, here, there)


def edit_distance(one, other):
    row = list(range(len(other) + 1))
    for i, letter in enumerate(one, 1):
        above, row = row, [i]
        for j, theirs in enumerate(other):
            row.append(min(above[j] + (letter != theirs), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def directional_heads(sequences, counts, distance):
    """The method of Smith, Heger and Sudbery, from their paper: all against all, by Hamming distance."""
    heads = {}
    for head in sorted(range(len(counts)), key=lambda k: -counts[k]):
        reached = [head]
        while reached:
            if (k := reached.pop()) not in heads:
                heads[k] = head
                near = (sequences != sequences[k]).sum(axis=1) <= distance
                reached += (near & (counts[k] >= 2 * counts - 1)).nonzero()[0].tolist()
    return [heads[k] for k in range(len(counts))]
