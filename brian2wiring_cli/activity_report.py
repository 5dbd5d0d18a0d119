"""What ``simulate`` says and draws of a run's spikes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from brian2wiring import Neurons, Spikes, Traces
    from brian2wiring.formats.spike_files import SpikeRows

_MOST_TYPES_LISTED, _MOST_TYPES_MEASURED = 30, 300
#: A long run is written a piece at a time, and only its beginning is kept for the measures beyond the rate.
_MOST_SPIKES_KEPT, _LONGEST_MS = 3_000_000, 100_000.0
_HEADINGS = {"cv": "CV", "fano": "Fano", "correlation": "correlation", "synchrony": "synchrony"}


class ActivityReport:
    """Is shown each piece of a run on its way to the file."""

    def __init__(self, neurons: Neurons, start_ms: float, stop_ms: float, keeps_all: bool) -> None:
        import numpy as np

        self._neurons, self._start_ms, self._stop_ms, self._keeps_all = neurons, start_ms, stop_ms, keeps_all
        self.fired, self._settled = np.zeros((2, len(neurons)), int)
        self._pieces: list[Spikes] = []
        self._kept, self._n_trials, self._kept_until_ms = 0, 1, min(stop_ms, start_ms + _LONGEST_MS)

    def counted(self, piece: Spikes) -> SpikeRows:
        """Take note of a piece, and give its rows for the file."""
        import numpy as np

        is_late, self._n_trials = piece.time_ms >= self._start_ms, piece.n_trials
        self.fired += np.bincount(piece.neuron, minlength=len(self.fired))
        self._settled += np.bincount(piece.neuron[is_late], minlength=len(self.fired))
        if self._keeps_all or self._kept < _MOST_SPIKES_KEPT:
            self._pieces += [piece] * bool(self._keeps_all or is_late.any())
            self._kept += int(is_late.sum())
        elif len(piece):
            self._kept_until_ms = min(self._kept_until_ms, float(piece.time_ms.min()))
        return piece._for_file()

    def spikes(self) -> Spikes:
        """Those that were kept."""
        import numpy as np

        from brian2wiring import Spikes

        columns = (
            [getattr(each, name) for each in self._pieces] or [()] for name in ("neuron", "time_ms", "trial")
        )
        return Spikes(self._neurons, *map(np.concatenate, columns), n_trials=self._n_trials)

    def described(self, after: str) -> tuple[str, dict[str, Any]]:
        """Text and JSON fields. ``after`` says in words from when spikes count."""
        import numpy as np
        from brian2 import ms

        from brian2wiring import Activity

        kind, types = self._neurons.type_index, self._neurons.types
        seconds = self._n_trials * (self._stop_ms - self._start_ms) / 1000 or np.inf
        rates = dict(
            zip(types, (np.bincount(kind, self._settled) / np.bincount(kind) / seconds).tolist(), strict=True)
        )
        if len(types) > _MOST_TYPES_MEASURED or seconds == np.inf:
            return f"\n--json gives the mean rates of the {len(types):,} types.", {"rates_Hz": rates}
        summary = Activity(self.spikes(), self._start_ms * ms, self._kept_until_ms * ms).summary()
        fields = {"rates_Hz": rates, **summary.drop(columns="rate_Hz").to_dict()}
        if len(types) > _MOST_TYPES_LISTED:
            return f"\n--json gives the mean rates and other measures of the {len(types):,} types.", fields
        text = (
            f"\nMean rates in Hz{after}: {', '.join(f'{name} {rate:.3g}' for name, rate in rates.items())}."
        )
        shown = summary[list(_HEADINGS)].rename(columns=_HEADINGS).rename_axis(index=None).dropna(how="all")
        if len(shown):
            text += "\n" + shown.to_string(float_format="{:.3f}".format, na_rep="-")
            if self._kept_until_ms < self._stop_ms:
                text += f"\nThis table is of the spikes until {self._kept_until_ms:g} ms."
        return text, fields

    def figure(self, traces: Traces | None, width: Any) -> Figure:
        """The first trial's raster, rates over time, the traces and the spectrum."""
        from brian2 import ms

        from brian2wiring import Activity, plot_raster, plot_rates, plot_spectrum, plot_traces
        from brian2wiring.support.figures import new_figure

        spikes, variables, stop = self.spikes(), list(traces.values) if traces else [], self._stop_ms * ms
        heights = [max(3, 0.22 * min(len(self._neurons.types), 40)), *[2.6] * (len(variables) + 2)]
        figure = new_figure(11, sum(heights))
        raster, rates, *others, spectrum = figure.subplots(len(heights), height_ratios=heights)
        plot_raster(spikes, raster, duration=stop)
        # The burst with which a network may begin would leave no room for the settled rates.
        start = self._start_ms * ms if self._start_ms * ms + width <= stop else 0 * ms
        plot_rates(Activity(spikes, start, stop), rates, bin=width).set_xlim(raster.get_xlim())
        for variable, ax in zip(variables, others, strict=True):
            assert traces is not None
            plot_traces(traces, variable, ax).set_xlim(raster.get_xlim())
        plot_spectrum(Activity(spikes, self._start_ms * ms, stop), spectrum)
        return figure
