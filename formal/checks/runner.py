"""Runs the instances of a check. Brian2 must agree with the exact reference, and they must not be trivial."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any

from brian2wiring.errors import UnsupportedError
from brian2wiring.statements import Finding
from formal.bridge.running import COMPILED_TARGETS, run_on_brian2
from formal.checks.evidence import raster
from formal.neurons.networks import Activity, Case
from formal.sampling import NeuronMaker, random_formula_neuron, random_neuron
from formal.trains import Train


class _FailedError(Exception):
    """Ends a check early, with the sentence and the spike trains that show why."""

    def __init__(self, sentence: str, trains: dict[str, Train]) -> None:
        super().__init__(sentence)
        self.trains = trains


class CheckRunner:
    """The runs of one check, and the evidence that they were not trivial."""

    def __init__(self, device: str) -> None:
        self.device = device
        #: Draws random neurons that this device can run.
        self.neuron: NeuronMaker = random_formula_neuron if device in COMPILED_TARGETS else random_neuron
        #: The spikes on which Brian2 and the reference agreed.
        self.spikes = 0
        #: For each thing that makes an instance count, how many had it and how many there were.
        self.nontrivial: dict[str, tuple[int, int]] = {}

    def run(self, cases: Sequence[Case], device: str | None = None) -> list[Activity]:
        """Run networks on Brian2, and fail the check unless every neuron fires as in the exact reference."""
        if not cases:
            raise _FailedError("The instances were trivial: none met the hypothesis.", {})
        runs, references = run_on_brian2(cases, device or self.device), [n.run_exactly(x) for n, x in cases]
        differing = [
            {"reference": exact[name], "Brian2": run[name]}
            for run, exact in zip(runs, references, strict=True)
            for name in exact
            if run[name] != exact[name]
        ]
        if differing:
            total = sum(len(network.neurons) for network, _ in cases)
            sentence = (
                f"Brian2 and the exact reference differ in the spikes of {len(differing)} of {total} neurons."
            )
            raise _FailedError(sentence, differing[0])
        self.spikes += sum(
            len(run[name]) for run, (network, _) in zip(runs, cases, strict=True) for name in network.neurons
        )
        return runs

    def require(self, what: str, instances: Sequence[object]) -> None:
        """Fail the check unless some instances have a property without which they would pass trivially.

        ``what`` is worded to follow "In 3 of 9", as in "runs the output fired".
        """
        self.nontrivial[what] = sum(map(bool, instances)), len(instances)
        if not any(instances):
            raise _FailedError(f"The instances were trivial. In 0 of {len(instances)} {what}.", {})


def reported(check: Callable[..., Finding]) -> Callable[..., Finding]:
    """Give a check its `CheckRunner`, and turn whatever goes wrong in it into a finding.

    ``check`` takes a seed, the runner, and its hypotheses by keyword. The result takes a seed, and by keyword
    ``device`` and the hypotheses.
    """

    @wraps(check)
    def _run(seed: Any, *, device: str = "numpy", **hypotheses: Any) -> Finding:
        runner = CheckRunner(device)
        # A misspelt hypothesis is a mistake of the caller, and not a finding.
        arguments = inspect.signature(check).bind(seed, runner, **hypotheses)
        try:
            finding = check(*arguments.args, **arguments.kwargs)
        except UnsupportedError:
            raise
        except _FailedError as failure:
            return Finding(False, str(failure), raster(str(failure), failure.trains))
        except Exception as error:
            return Finding(
                False, f"The check could not be completed: {error!r}.", raster("The check stopped", {})
            )
        sentences = [f"In {some} of {every} {what}." for what, (some, every) in runner.nontrivial.items()]
        if runner.spikes:
            sentences.append(f"Brian2 and the exact reference agreed on all {runner.spikes:,} spikes.")
        measures = {**finding.measures, "nontrivial": runner.nontrivial, "spikes_compared": runner.spikes}
        return replace(finding, checked=" ".join([finding.checked, *sentences]), measures=measures)

    return _run
