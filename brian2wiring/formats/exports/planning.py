"""What a simulator is to build for a table: populations of nodes, projections between them, and a clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from brian2wiring.formats.exports.cells import ExportedCells, own_entries, standard_cells
from brian2wiring.formats.messages import counted
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.table import TableData
from brian2wiring.network.weights import in_units_of_targets
from brian2wiring.support.arrays import FloatArray, IntArray

INPUTS = "inputs"


class Sources(NamedTuple):
    """Generators that stand for background or noise, and are no neurons of the table."""

    template: str
    parameters: dict[str, FloatArray]


class ExportedProjection(NamedTuple):
    """The edges of one sign between two populations, in the simulator's units."""

    source: str
    target: str
    #: "excitatory" or "inhibitory", or "current" for what is no spike.
    receptor: str
    source_ids: IntArray
    target_ids: IntArray
    #: That of all the synapses of an edge together.
    weight: FloatArray
    delay_ms: FloatArray
    #: The connections as the table has them, or None for a stimulus.
    rows: ConnectionTable | None = None


@dataclass
class ExportPlan:
    """The nodes of a table for "nest", "bmtk" or "pynn", and its edges on demand."""

    table: TableData
    simulator: str
    dt_ms: float
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        neurons, connections = self.table.neurons, self.table.connections
        groups, self.notes = standard_cells(neurons, self.dt_ms, self.simulator == "pynn")
        self.cells = {f"neurons_{k}" if k > 1 else "neurons": each for k, each in enumerate(groups, 1)}
        self.members = {name: each.members for name, each in self.cells.items()}
        self.members |= {INPUTS: neurons.inputs} if len(neurons.inputs) else {}
        self.sources: dict[str, Sources] = {}
        self._stimuli = [each for name, cells in self.cells.items() for each in self._stimuli_of(name, cells)]
        # Rounded as by Brian2, which divides seconds.
        self._steps = (connections.delay_ms * 1e-3 / (self.dt_ms * 1e-3) + 0.5).astype(np.int32)
        from_input = (neurons.role == "input")[connections.pre]
        # No delay may be 0 there. If all inputs take a step longer, the network does the same a step later.
        self._input_lag = int((self._steps[from_input] == 0).any())
        self._steps[from_input] += self._input_lag
        self._note_losses()

    @property
    def input_shift_steps(self) -> int:
        """By how much input spikes are put off. NEST has none at 0, and PyNN relays each, in a step."""
        return 2 if self.simulator == "pynn" and len(self.table.neurons.inputs) else 1

    @property
    def lag_ms(self) -> float:
        """By how much the simulator's spikes follow ours. It dates a spike at the end of its step."""
        return round((self.input_shift_steps + self._input_lag) * self.dt_ms, 9)

    def projections(self) -> Iterator[ExportedProjection]:
        """One at a time, since together they are larger than the table."""
        table = self.table
        rows, place = table.connections, np.zeros((2, table.n_neurons), np.int32)
        weights, inhibits = in_units_of_targets(rows, table.neurons).weight_pA, rows.inhibits
        for number, members in enumerate(self.members.values()):
            place[0, members], place[1, members] = number, np.arange(len(members))
        names, (population, ids) = list(self.members), place
        for source, target, sign in product(range(len(names)), range(len(self.cells)), (0, 1)):
            chosen = (population[rows.pre] == source) & (population[rows.post] == target) & (inhibits == sign)
            if len(own := rows.take(chosen)):
                gain = self.cells[names[target]].gains[ids[own.post], sign]
                yield ExportedProjection(
                    names[source],
                    names[target],
                    "inhibitory" if sign else "excitatory",
                    ids[own.pre],
                    ids[own.post],
                    gain * np.abs(weights[chosen]) * own.count,
                    self._delays_ms(own, self._steps[chosen], names[source] == INPUTS),
                    own,
                )
        yield from self._stimuli

    def _delays_ms(self, rows: ConnectionTable, steps: IntArray, from_inputs: bool) -> FloatArray:
        delay_ms = steps * self.dt_ms
        if self.simulator == "pynn":
            # A script for PyNN chooses its own time step, so these are not rounded to ours.
            delay_ms = rows.delay_ms + from_inputs * self._input_lag * self.dt_ms
        return np.round(np.where(steps == 0, self.dt_ms, delay_ms), 9)

    def _stimuli_of(self, target: str, cells: ExportedCells) -> Iterator[ExportedProjection]:
        """Add the generators that some cells need, and give the edges from them."""
        stimulation = self.table.neurons.stimulation
        for background, sign in product(stimulation.backgrounds, (0, 1)):
            rate_Hz, weight = (own_entries(each, cells.members) for each in background)
            if not len(ids := np.flatnonzero((rate_Hz > 0) & (weight < 0 if sign else weight > 0))):
                continue
            if self.simulator == "pynn":
                template, rates, source_ids = "pynn:SpikeSourcePoisson", rate_Hz[ids], np.arange(len(ids))
            else:
                # NEST's generator draws another train for each of its targets.
                rates, source_ids = np.unique(rate_Hz[ids], return_inverse=True)
                template = "nest:poisson_generator"
            self.sources[name := f"background_{len(self.sources) + 1}"] = Sources(template, {"rate": rates})
            weights, delays = cells.gains[ids, sign] * np.abs(weight[ids]), np.full(len(ids), self.dt_ms)
            receptor = "inhibitory" if sign else "excitatory"
            yield ExportedProjection(name, target, receptor, source_ids, ids, weights, delays)
        noise_pA = own_entries(stimulation.noise_pA, cells.members)
        if self.simulator == "nest" and len(ids := np.flatnonzero(noise_pA)):
            parameters = {"std": np.array([self.dt_ms**-0.5]), "dt": np.array([self.dt_ms])}
            self.sources["noise"] = Sources("nest:noise_generator", parameters)
            delays = np.full(len(ids), self.dt_ms)
            yield ExportedProjection(
                "noise", target, "current", np.zeros_like(ids), ids, noise_pA[ids], delays
            )

    def _note_losses(self) -> None:
        table, neurons = self.table, self.table.neurons
        has_noise = own_entries(neurons.stimulation.noise_pA, np.arange(len(neurons))).any()
        losses = {
            "gap junctions": len(table.gap_junctions),
            "drives": len(table.drives),
            "timed stimuli": neurons.stimulation.timed,
            "synapse models": table.connections.model is not None,
            'noise currents, which only the circuit for "nest" has': has_noise and self.simulator != "nest",
            "connections onto input neurons": (neurons.role == "input")[table.connections.post].any(),
            "further columns": table.connections.extra
            or neurons.extra.keys() - neurons.stimulation.to_columns().keys(),
        }
        if lost := ", ".join(what for what, present in losses.items() if present):
            self.notes.append(f"A circuit drops {lost}. SONATA in one file (.h5) keeps everything.")
        if immediate := np.count_nonzero(self._steps == 0):
            self.notes.append(
                f"The delay of {counted(immediate, 'connection')} is no whole step, and becomes "
                f"{self.dt_ms:g} ms, the shortest that the simulator has."
            )
