"""The synapse table, which joins skeletons, connectomes, Brian2, cloning and the formal checks.

Its columns are in `network.table`. Each method here hands them to the layer that does the work.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd
from brian2 import Group, Quantity, Synapses, ms, mV, pA
from numpy.typing import ArrayLike
from scipy import sparse

from brian2wiring.backends.brian2.circuit import Circuit
from brian2wiring.backends.brian2.synapses import fill_synapses, read_synapses
from brian2wiring.errors import InputError, require_instance
from brian2wiring.formats import load_table, save_table
from brian2wiring.formats.exports.circuits import save_circuit
from brian2wiring.formats.record import ReadRecord
from brian2wiring.models import SynapseModel
from brian2wiring.network import additions, weights
from brian2wiring.network.conversions import matrix_of_table, table_of_frame, table_of_matrix
from brian2wiring.network.interventions import Stimulus, checked_stimuli, with_stimulus
from brian2wiring.network.neurons import Neurons, Selection, checked_step_ms
from brian2wiring.network.stimulation import Stimulation
from brian2wiring.network.table import TableData
from brian2wiring.spikes import Spikes
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import fraction, magnitude, whole_number


class SynapseTable(TableData):
    """Neurons, and read-only columns with one entry for each connected ordered pair of them.

    ``pre`` and ``post`` index ``neurons``. ``count`` is the number of synapses, and ``weight_pA`` the
    weight of one, negative for inhibition. A single value stands for all. ``extra`` holds further
    columns. Those columns also list any gap junctions and drives, as rows of weight 0, whereas
    ``connections``, ``gap_junctions`` and ``drives`` hold each kind alone. Methods that change something
    return a new table.

    Parameters
    ----------
    neurons : Neurons
        The neurons of the network.
    pre : array_like
        The index of each connection's source neuron, with shape (connections,).
    post : array_like
        The index of each connection's target neuron, with shape (connections,).
    count : array_like, default 1
        The number of synapses in each connection.
    weight_pA : array_like, default 1.0
        The weight of one synapse of each connection, in pA, negative for inhibition.
    delay_ms : array_like, default 1.0
        The delay of each connection, in ms.
    extra : Mapping[str, ArrayLike], optional
        Further columns, by name.
    synapse_models : Mapping[str, SynapseModel], optional
        The models that the column ``synapse.model`` names. `with_synapse_model` fills both.
    dt_ms : float, optional
        The time step that the network is meant for, in ms. A run takes it unless it is given another.

    Raises
    ------
    InputError
        If a column has the wrong length, a value is out of range, or a pair is listed twice.

    Examples
    --------
    >>> table = SynapseTable.from_matrix([[0, 5, 0], [0, 0, -2], [0, 0, 0]], weight=20 * pA)
    >>> table.to_frame()
      pre post  count  weight_pA  delay_ms
    0   0    1      5       20.0       1.0
    1   1    2      2      -20.0       1.0
    """

    #: How the source was read, for a table that `load` returned. It is None for any other.
    reading: ReadRecord | None = None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, neurons: Neurons | pd.DataFrame | None = None) -> Self:
        """The reverse of `to_frame`. Only ``pre`` and ``post`` are required, and repeated rows add up.

        Parameters
        ----------
        frame : pd.DataFrame
            The columns ``pre`` and ``post``, and any of ``count``, ``weight_pA``, ``delay_ms`` and further
            ones.
        neurons : Neurons or pd.DataFrame, optional
            All neurons, connected or not. Without them, they are those that the frame names.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a column has the wrong length, or a value is out of range.
        """
        return cls._of(table_of_frame(frame, neurons))

    def to_matrix(self, values: str = "signed_count") -> sparse.csr_array:
        """The chemical synapses as a sparse matrix, with a row for each source and a column for each target.

        Parameters
        ----------
        values : str, default "signed_count"
            ``"signed_count"`` (negative for inhibition), ``"total_pA"`` (count times weight), or the name of
            a column.

        Returns
        -------
        sparse.csr_array
            Shape (neurons, neurons).
        """
        return matrix_of_table(self, values)

    @classmethod
    def from_matrix(
        cls,
        matrix: ArrayLike | sparse.sparray,
        neurons: Neurons | None = None,
        *,
        weight: Quantity = 1 * pA,
        delay: Quantity = 1 * ms,
    ) -> Self:
        """From a square matrix, dense or sparse, whose rows are sources. A negative entry inhibits.

        Whole numbers are counts of synapses of the given ``weight``. If any entry is fractional, all
        are strengths: each makes one synapse of that many times ``weight``.

        Parameters
        ----------
        matrix : array_like or sparse.sparray
            Numbers with shape (sources, targets), dense or sparse.
        neurons : Neurons, optional
            The neuron of each row and column. Without them, neurons are numbered, and inhibitory if all their
            weights are negative.
        weight : Quantity, default 1 * pA
            The weight of one synapse: a current, a conductance or a voltage.
        delay : Quantity, default 1 * ms
            The delay of every synapse.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a column has the wrong length, or a value is out of range.
        """
        table = cls._of(table_of_matrix(matrix, neurons, magnitude(delay, "ms", "delay")))
        return table._derived(connections=weights.scaled_by(table.connections, weight, table.neurons))

    def _stimulated(self, stimulation: Stimulation) -> Self:
        return self._derived(self.neurons.replace(stimulation=stimulation))

    def with_background(
        self, rate: Quantity, weight: Quantity, selection: Selection | None = None, *, inputs: float = 1
    ) -> Self:
        """The network with one more Poisson input, which is independent for each chosen neuron.

        Parameters
        ----------
        rate : Quantity
            The rate of one source.
        weight : Quantity
            The weight of one spike, in the unit of the neurons' model, negative for inhibition.
        selection : str or array_like, optional
            The neurons, by type, role, name or index. By default all but the input neurons.
        inputs : float, default 1
            The number of sources that each neuron has.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a unit is wrong, or the selection names something that the network lacks.
        """
        chosen = additions.modelled(self.neurons, selection)
        rate_Hz = magnitude(rate, "Hz", "rate") * fraction(inputs, "inputs", math.inf)
        multiples = weights.as_multiples(weight, self.neurons, chosen)
        stimulation = self.neurons.stimulation
        return self._stimulated(stimulation.with_background(self.n_neurons, chosen, rate_Hz, multiples))

    def with_current(
        self, current: Quantity, selection: Selection | None = None, *, noise: Quantity | None = None
    ) -> Self:
        """The network with a constant current, and perhaps white noise, in place of what some neurons had.

        The current charges the model's capacitance, which is its one parameter in farads. A warning says
        if it replaces another. What scaling has added is kept apart, and stays.

        Parameters
        ----------
        current : Quantity
            One current, or one for each chosen neuron.
        selection : str or array_like, optional
            The neurons, by type, role, name or index. By default all but the input neurons.
        noise : Quantity, optional
            The standard deviation of the noise current's mean over 1 ms.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a unit is wrong, or the model has no capacitance.
        """
        chosen = additions.modelled(self.neurons, selection)
        return additions.with_currents(self, chosen, current, noise, adds=False)

    def with_added_current(
        self, current: Quantity, selection: Selection | None = None, *, noise: Quantity | None = None
    ) -> Self:
        """Like `with_current`, but beside what the neurons had. The variances of two noises add up.

        Parameters
        ----------
        current : Quantity
            One current, or one for each chosen neuron.
        selection : str or array_like, optional
            The neurons, by type, role, name or index. By default all but the input neurons.
        noise : Quantity, optional
            The standard deviation of a further noise current's mean over 1 ms.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a unit is wrong, or the model has no capacitance.
        """
        chosen = additions.modelled(self.neurons, selection)
        return additions.with_currents(self, chosen, current, noise, adds=True)

    def with_values(self, selection: Selection | None = None, /, **values: Quantity | ArrayLike) -> Self:
        """The network in which some neurons have parameters or starting values of their own.

        Parameters
        ----------
        selection : str or array_like, optional
            The neurons, by type, role, name or index. By default all but the input neurons.
        **values : Quantity or array_like
            One value, or one for each chosen neuron, by the name of a parameter or variable of their model.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the model lacks a name, or a value has the wrong unit or length.
        """
        chosen = additions.modelled(self.neurons, selection)
        numbers = additions.checked_values(self.neurons, chosen, values)
        return self._stimulated(self.neurons.stimulation.with_values(self.n_neurons, chosen, numbers))

    def with_silenced(self, selection: Selection) -> Self:
        """The network in which some neurons never fire. They keep their synapses.

        Parameters
        ----------
        selection : str or array_like
            The neurons, by type, role, name or index.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the selection names an input neuron, or something that the network lacks.
        """
        chosen = additions.modelled(self.neurons, selection)
        return self._stimulated(self.neurons.stimulation.with_entries(self.n_neurons, chosen, silenced=1))

    def with_stimuli(self, *stimuli: Stimulus) -> Self:
        """The network in an experiment. Each stimulus adds to what is there, and is saved with the network.

        Parameters
        ----------
        *stimuli : CurrentStimulus, PoissonStimulus or Silencing
            What is done, to which neurons, and when.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a stimulus reaches no neuron, or their model cannot take it.

        Examples
        --------
        >>> from brian2wiring import CurrentStimulus, Step, simulate
        >>> table = SynapseTable.from_matrix([[0]])
        >>> pulse = CurrentStimulus(None, 500 * pA, when=Step(20 * ms, 30 * ms))
        >>> simulate(table.with_stimuli(pulse), 50 * ms).time_ms.tolist()
        [23.0]
        """
        return reduce(with_stimulus, checked_stimuli(stimuli), self)

    def with_driven(self, selection: Selection, jump: Quantity = 100 * mV) -> Self:
        """The network in which input spikes make some neurons fire. They keep their model and synapses.

        Each gets an input neuron of the type ``drive``, named ``drive_`` and its own name. A spike of that
        raises its membrane potential, so that it fires in the next step unless it is refractory.

        Parameters
        ----------
        selection : str or array_like
            The neurons, by type, role, name or index.
        jump : Quantity, default 100 * mV
            What one input spike adds to the membrane potential.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the selection names an input neuron, or something that the network lacks.
        """
        jump_mV = magnitude(jump, "mV", "jump", positive=True)
        return additions.with_drives(self, additions.modelled(self.neurons, selection), jump_mV)

    def with_synapse_model(
        self, model: SynapseModel, source: Selection | None = None, target: Selection | None = None
    ) -> Self:
        """The network with a synapse model, such as `STDP`, on the connections between some neurons.

        Parameters
        ----------
        model : SynapseModel
            The model.
        source, target : str or array_like, optional
            The neurons at that end, by type, role, name or index. By default all.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the model's units or names do not fit those neurons.
        """
        chosen = np.ones(self.n_connections, bool)
        for end, selection in zip(self.connections.ends, (source, target), strict=True):
            if selection is not None:
                chosen &= np.isin(end, self.neurons.indices(selection))
        return additions.with_model_on(self, np.flatnonzero(chosen), model)

    def with_gap_junctions(self, electrical: TableData, conductance: Quantity) -> Self:
        """The network with gap junctions, such as those of ``load(file, kind="electrical")``.

        A junction conducts both ways. A pair that is listed in both directions has the greater of its two
        counts. Neurons are matched by name, and those that this network lacks are added.

        Parameters
        ----------
        electrical : SynapseTable
            The pairs of neurons, each with its number of junctions as ``count``.
        conductance : Quantity
            The conductance of one junction.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the unit is wrong, or a neuron model has no capacitance.
        """
        return additions.with_junctions_of(self, electrical, magnitude(conductance, "nS", "conductance"))

    def save(self, path: PathLike) -> None:
        """Write a folder of CSV files (no suffix), SONATA (``.h5``) or GraphML (``.graphml``), without loss.

        ``.csv`` or ``.csv.gz`` is the edge list alone, which keeps nothing of the neurons but their names.

        Parameters
        ----------
        path : str or Path
            The file or folder to write. Its suffix chooses the format.

        Raises
        ------
        InputError
            If the output is read-only or cannot be written.
        """
        save_table(self, path)

    def export(
        self,
        path: PathLike,
        simulator: str,
        duration: Quantity = 200 * ms,
        inputs: Spikes | None = None,
        *,
        dt: Quantity | None = None,
        seed: int = 0,
    ) -> None:
        """Write a SONATA circuit that another simulator runs, with a script that does so.

        Each leaky neuron becomes the standard model that equals it, with its currents and background. A
        warning names all that is lost.

        Parameters
        ----------
        path : str or Path
            The configuration, such as ``circuit.json``. Its files go to ``circuit_network/``.
        simulator : {"nest", "bmtk", "pynn"}
            What is to run it.
        duration : Quantity, default 200 * ms
            How long it is to run.
        inputs : Spikes, optional
            The spikes of the input neurons, in one or more trials.
        dt : Quantity, optional
            The time step. By default the network's own, or 1 ms.
        seed : int, default 0
            The seed of the simulator's background and noise.

        Raises
        ------
        InputError
            If the name does not end in ``.json``, or ``inputs`` has spikes of other than input neurons.
        """
        if not str(path).lower().endswith(".json"):
            raise InputError(f"{path} names the configuration of a circuit, and must end in .json.")
        if inputs is not None:
            require_instance(inputs, Spikes, "inputs", "Spikes")
        save_circuit(
            self,
            path,
            simulator,
            None if inputs is None else inputs._for_file(),
            magnitude(duration, "ms", "duration", positive=True),
            None if dt is None else checked_step_ms(magnitude(dt, "ms", "dt"), "dt"),
            whole_number(seed, "seed", 0),
        )

    @classmethod
    def load(
        cls,
        source: Any,
        *,
        neurons: PathLike | pd.DataFrame | Neurons | Sequence[str] | None = None,
        neurons_sheet: str | int | None = None,
        id_column: str | int | None = None,
        type_column: str | None = None,
        input_neurons: Selection | None = None,
        inhibitory: Selection | None = None,
        weight: Quantity | None = None,
        delay: Quantity | None = None,
        kind: str | None = None,
        values: str | None = None,
        form: str | None = None,
        rows: str | None = None,
        labels: str | None = None,
        header: bool | None = None,
        pre_column: str | int | None = None,
        post_column: str | int | None = None,
        count_column: str | int | None = None,
        sign_column: str | int | None = None,
        position_unit: str | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Read what `save` wrote, any other connectome file, or an array, sparse matrix, frame or graph.

        Whatever is not given is found out from the content. What was assumed or left out is logged, and
        the table's attribute ``reading`` records the form, the direction and the use of each column.

        Parameters
        ----------
        source : object
            A file or folder, or an array, sparse matrix, data frame or NetworkX graph.
        neurons : str or Path or pd.DataFrame or Neurons or Sequence[str], optional
            Types, roles and positions: a second file, a frame, `Neurons`, or a list of types in order.
        neurons_sheet : str or int, optional
            The sheet of that file, by name or by number from 1.
        id_column : str or int, optional
            The column of that file which holds the wiring's ids or row numbers, or ``"none"`` if its rows
            are in the wiring's order. By default the one that matches best.
        type_column : str, optional
            The header of the column of types in the list of neurons.
        input_neurons : str or array_like, optional
            Types or names that become inputs, and lose their incoming synapses.
        inhibitory : str or array_like, optional
            Types, names or transmitters that inhibit.
        weight : Quantity, optional
            The weight of one synapse: a current, a conductance or a voltage. By default the file's own,
           , or else 1 pA.
        delay : Quantity, optional
            The delay of every synapse. By default the file's own, or else 1 ms.
        kind : str, optional
            The synapses to take where kinds are mixed: ``"chemical"`` (the default), ``"electrical"`` or
            ``"all"``.
        values : str, optional
            ``"counts"`` or ``"strengths"``. By default counts, unless some value is fractional.
        form : str, optional
            ``"edges"`` or ``"matrix"``.
        rows : str, optional
            What the rows of a matrix are: ``"source"`` or ``"target"``.
        labels : str, optional
            The sides of the matrix that have labels: ``"both"``, ``"rows"``, ``"columns"`` or ``"none"``.
        header : bool, optional
            Whether the first row of an edge list is a header.
        pre_column : str or int, optional
            The column of sources in an edge list, by header or by number from 1.
        post_column : str or int, optional
            The column of targets.
        count_column : str or int, optional
            The column of counts or strengths, or ``"none"`` if each row is one synapse.
        sign_column : str or int, optional
            The column that tells excitation from inhibition, or ``"none"``.
        position_unit : str, optional
            The unit of the neurons' positions, such as ``"nm"``, or a voxel's size, such as ``"4x4x40nm"``.
            By default that of the header, or else µm.
        sheet : str or int, optional
            The sheet of a workbook, by name or by number from 1, or the variable of a MATLAB file.
        encoding : str, optional
            The encoding of the text, such as ``"cp1250"``. By default it is found out.
        delimiter : str, optional
            What separates cells: one character, ``"tab"`` or ``"space"``.
        decimal : str, optional
            The decimal mark, ``"."`` or ``","``.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the file is missing, damaged or ambiguous. The message names the place and the remedy.
        TooLargeError
            If the input is past a limit of size.

        Examples
        --------
        >>> SynapseTable.load([[0, 5, 0], [0, 0, -2], [0, 0, 0]], rows="source", weight=20 * pA)
        <SynapseTable: 3 neurons of 2 types, 2 connections, 7 synapses>
        """
        options = {name: value for name, value in locals().items() if name not in ("cls", "source")}
        data, reading = load_table(source, **options)
        table = cls._of(data)
        table.reading = reading
        return table

    def to_brian2(
        self,
        inputs: Spikes | Group | None = None,
        *,
        dt: Quantity | None = None,
        separate: bool = False,
        noise: float = 0.0,
    ) -> Circuit:
        """Ordinary groups and synapses, ready for a ``Network``.

        Parameters
        ----------
        inputs : Spikes or Group, optional
            One trial's spikes of the input neurons, or a Brian2 group with one neuron for each of them.
        dt : Quantity, optional
            The time step. By default the network's own, or else 1 ms.
        separate : bool, default False
            Whether a connection of n synapses becomes n Brian2 synapses, and not one of n times the weight.
        noise : float, default 0.0
            Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.

        Returns
        -------
        Circuit

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        UnsupportedError
            If the device is not installed, or cannot run this network.
        TooLargeError
            If the work would not fit in memory.
        """
        return Circuit(self, inputs, dt=dt, separate=separate, noise=fraction(noise, "noise", math.inf))

    def connect(
        self,
        synapses: Synapses,
        *,
        source: Selection | None = None,
        target: Selection | None = None,
        weight: str | None = "w",
        weight_unit: Quantity | None = None,
        separate: bool = False,
    ) -> None:
        """Fill a ``Synapses`` object that a script already has.

        The variable named by ``weight`` gets count times weight. Delays are set unless the object was made
        with one delay for all, and so is any variable that has the name of a further column, or ``count``.
        A conductance gets the magnitudes of inhibitory weights, so it takes the connections of one sign only,
        unless its ``on_pre`` deals with signs. What the script itself must provide, such as input, is logged.

        Parameters
        ----------
        synapses : Synapses
            The Brian2 object.
        source : str or array_like, optional
            The neurons that the source group stands for, by type, role, name or index. None stands for all.
        target : str or array_like, optional
            The neurons that the target group stands for.
        weight : str or None, default "w"
            The variable of the synapses that holds the weight, or None to leave weights out.
        weight_unit : Quantity, optional
            The value of that variable which stands for 1 pA. By default the ``weight_unit`` of the targets'
            model, or else 1 pA, nS, mV or 1, whichever fits.
        separate : bool, default False
            Whether a connection of n synapses becomes n Brian2 synapses, and not one of n times the weight.

        Raises
        ------
        InputError
            If the object is connected already, lacks the variable, or has groups of other sizes.
        """
        fill_synapses(self, synapses, source, target, weight, weight_unit, separate)

    @classmethod
    def from_brian2(
        cls,
        synapses: Synapses,
        *,
        neurons: Neurons | None = None,
        weight: str | None = "w",
        weight_unit: Quantity | None = None,
    ) -> Self:
        """Read a ``Synapses`` object. Synapses of one pair become one connection, as in `from_rows`.

        ``weight_unit`` of the variable named by ``weight`` counts as 1 pA; by default pA, nS, mV or 1,
        whichever fits, and the table then keeps that unit. Other variables of the synapses become further
        columns, in base units. The neurons' equations do not come along: give them with `with_models`.

        Parameters
        ----------
        synapses : Synapses
            The Brian2 object.
        neurons : Neurons, optional
            Names and types for the neurons of the source group, and then of the target group if that is
            another. By default they are numbered.
        weight : str or None, default "w"
            The variable of the synapses that holds the weight, or None to leave weights out.
        weight_unit : Quantity, optional
            The value of that variable which stands for 1 pA. By default 1 pA, nS, mV or 1, whichever fits.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the object lacks the variable, or is on a standalone device that has not run yet.
        """
        return cls._of(read_synapses(synapses, neurons, weight, weight_unit))

    @classmethod
    def _of(cls, data: TableData) -> Self:
        """The same columns, which are checked already, with the methods of this class."""
        return cls._of_parts(data.neurons, data._parts)
