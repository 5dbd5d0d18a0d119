"""Measures of the spikes of each type, within a window of time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from brian2 import Quantity, ms
from scipy import sparse

from brian2wiring.errors import InputError, require_instance
from brian2wiring.spikes import Spikes
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude, whole_number

_BIN, _WINDOW, _FINE_BIN, _RESOLUTION_BINS = 5 * ms, 100 * ms, 1 * ms, 512
#: The columns of `Activity.summary`.
MEASURES = ("rate_Hz", "cv", "fano", "correlation", "synchrony", "peak_Hz")


class Activity:
    """Measures by type of the spikes from ``start`` up to ``stop``. One that is not defined is NaN.

    Bins begin at ``start``, and spikes after the last whole bin are left out.

    Parameters
    ----------
    spikes : Spikes
        The spikes of one trial or many.
    start : Quantity
        The first time that counts.
    stop : Quantity
        The first time that no longer counts. It must not lie after the end of the run.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or ``stop`` is not after ``start``.

    Examples
    --------
    >>> from brian2wiring import Neurons
    >>> spikes = Spikes.from_times(Neurons(["a"], "E"), {"a": [10, 20, 50] * ms})
    >>> Activity(spikes, 0 * ms, 100 * ms).cv().to_dict()
    {'E': 0.5}
    """

    def __init__(self, spikes: Spikes, start: Quantity, stop: Quantity) -> None:
        require_instance(spikes, Spikes, "spikes", "Spikes, as from simulate")
        self._start_ms = round(magnitude(start, "ms", "start"), 9)
        self._length_ms = round(magnitude(stop, "ms", "stop") - self._start_ms, 9)
        if self._length_ms <= 0:
            raise InputError(f"stop is {stop}, but must be after start, which is {start}.")
        self.neurons, self._n_trials = spikes.neurons, spikes.n_trials
        since_ms = np.round(spikes.time_ms - self._start_ms, 9)
        kept = (since_ms >= 0) & (since_ms < self._length_ms)
        self._neuron, self._since_ms = spikes.neuron[kept].astype(np.int64), since_ms[kept]
        self._trial = spikes.trial[kept].astype(np.int64)
        self._kind = self.neurons.type_index

    @cached_property
    def _sizes(self) -> IntArray:
        return np.bincount(self._kind)

    def _by_type(self, values: FloatArray, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self.neurons.types, name="type"), name=name)

    def _sums(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._kind, values, len(self._sizes)).astype(float)

    def _means(self, values: FloatArray) -> FloatArray:
        """The mean over the neurons of each type for which a value is defined."""
        return _ratio(self._sums(np.nan_to_num(values)), self._sums(1.0 * ~np.isnan(values)))

    def _counts(self, width: Quantity, name: str) -> tuple[sparse.csr_array, float]:
        """Each neuron's spikes in each bin of one trial after another, and the width of a bin in ms."""
        width_ms = magnitude(width, "ms", name, positive=True)
        if (n_bins := np.floor(self._length_ms / width_ms + 1e-9)) < 1:
            raise InputError(f"{name} is {width}, but the spikes span only {self._length_ms:g} ms.")
        what = f"{n_bins * self._n_trials:,.0f} bins for each type"
        require_memory(24 * n_bins * self._n_trials * len(self._sizes), what, f"Choose a longer {name}.")
        place = np.floor(self._since_ms / width_ms + 1e-9).astype(np.int64)
        kept, shape = place < n_bins, (len(self.neurons), int(n_bins) * self._n_trials)
        places = self._neuron[kept], (self._trial * int(n_bins) + place)[kept]
        return sparse.csr_array((np.ones(kept.sum()), places), shape), width_ms

    def _totals(self, counts: sparse.csr_array, weights: FloatArray | None = None) -> FloatArray:
        """The sum over each type's rows, with shape (types, bins)."""
        weights = np.ones(len(self._kind)) if weights is None else weights
        return (sparse.csr_array((weights, (self._kind, np.arange(len(weights))))) @ counts).toarray()

    def rates(self) -> pd.Series:
        """The mean rate of each type's neurons, in Hz."""
        spikes = np.bincount(self._kind[self._neuron], minlength=len(self._sizes))
        return self._by_type(spikes * 1000 / self._length_ms / self._n_trials / self._sizes, "rate_Hz")

    def rates_over_time(self, bin: Quantity = _BIN, trial: int | None = None) -> pd.DataFrame:
        """The mean rate of each type's neurons in each bin.

        Parameters
        ----------
        bin : Quantity, default 5 * ms
            The width of a bin.
        trial : int, optional
            One trial, counted from 0. By default the mean over all.

        Returns
        -------
        DataFrame
            Rates in Hz, with a column for each type. The index is the beginning of each bin, in ms.
        """
        rates_Hz, width_ms = self._rates_Hz(bin)
        if trial is not None:
            rates_Hz = rates_Hz[:, [whole_number(trial, "trial", 0, self._n_trials - 1)]]
        times = pd.Index(
            np.round(self._start_ms + width_ms * np.arange(rates_Hz.shape[2]), 9), name="time_ms"
        )
        return pd.DataFrame(rates_Hz.mean(axis=1).T, times, list(self.neurons.types))

    def _rates_Hz(self, width: Quantity) -> tuple[FloatArray, float]:
        """With shape (types, trials, bins), and the width of a bin in ms."""
        counts, width_ms = self._counts(width, "bin")
        rates_Hz = self._totals(counts) * 1000 / width_ms / self._sizes[:, None]
        return rates_Hz.reshape(len(self._sizes), self._n_trials, -1), width_ms

    def cv(self) -> pd.Series:
        """The irregularity: the standard deviation of a neuron's intervals over their mean.

        It is the mean over the neurons that have two intervals or more, in all trials together. Regular
        firing gives 0 and Poisson firing 1, but few intervals give too low a value.
        """
        order, size = np.lexsort((self._since_ms, self._trial, self._neuron)), len(self.neurons)
        follows = (np.diff(self._neuron[order]) == 0) & (np.diff(self._trial[order]) == 0)
        intervals, owner = np.diff(self._since_ms[order])[follows], self._neuron[order][1:][follows]
        counts = np.bincount(owner, minlength=size)
        means = _ratio(np.bincount(owner, intervals, size), counts * (counts > 1))
        variances = _ratio(np.bincount(owner, (intervals - means[owner]) ** 2, size), counts)
        return self._by_type(self._means(_ratio(np.sqrt(variances), means)), "cv")

    def fano(self, window: Quantity | None = None) -> pd.Series:
        """The Fano factor: the variance of a neuron's count over its mean, averaged over those that fire.

        As in Elephant, the variance is divided by n and not by n - 1, so Poisson firing gives 1 - 1/n.

        Parameters
        ----------
        window : Quantity, optional
            The time in which spikes are counted. All windows of all trials are compared. By default it is a
            whole trial or, if there is only one, 100 ms.

        Returns
        -------
        Series
        """
        if window is None:
            window = self._length_ms * ms if self._n_trials > 1 else min(_WINDOW, self._length_ms * ms)
        counts = self._counts(window, "window")[0]
        means, variances = _moments(counts)
        return self._by_type(self._means(_ratio(variances, means * (counts.shape[1] > 1))), "fano")

    def correlations(self, bin: Quantity = _BIN) -> pd.DataFrame:
        """Pearson's correlation of two neurons' counts, as the mean over all pairs of different neurons.

        Neurons whose count never varies are left out.

        Parameters
        ----------
        bin : Quantity, default 5 * ms
            The time in which spikes are counted.

        Returns
        -------
        DataFrame
            With a row and a column for each type.
        """
        counts = self._counts(bin, "bin")[0]
        weights = np.nan_to_num(_ratio(1.0, np.sqrt(_moments(counts)[1])))
        # The covariance of sums of standardised counts is the sum over all pairs, so no pair is visited.
        sums, varying = self._totals(counts, weights), self._sums(1.0 * (weights > 0))
        sums -= sums.mean(axis=1, keepdims=True)
        total = sums @ sums.T / sums.shape[1] - np.diag(varying)
        types = list(self.neurons.types)
        return pd.DataFrame(_ratio(total, np.outer(varying, varying) - np.diag(varying)), types, types)

    def synchrony(self, bin: Quantity = _BIN) -> pd.Series:
        """Golomb's χ: the root of the variance of a type's mean count over the mean variance of its neurons'.

        It is 1 if all fire together, and about 1/√N for N independent neurons.

        Parameters
        ----------
        bin : Quantity, default 5 * ms
            The time in which spikes are counted.

        Returns
        -------
        Series
        """
        counts = self._counts(bin, "bin")[0]
        of_mean = (self._totals(counts) / self._sizes[:, None]).var(axis=1)
        return self._by_type(np.sqrt(_ratio(of_mean, self._means(_moments(counts)[1]))), "synchrony")

    def spectrum(self, bin: Quantity = _FINE_BIN, segment: Quantity | None = None) -> pd.DataFrame:
        """The power spectral density of each type's rate, by Welch's method, averaged over trials.

        Parameters
        ----------
        bin : Quantity, default 1 * ms
            The time in which spikes are counted. The highest frequency is half its inverse.
        segment : Quantity, optional
            The length of the Hann windows, which overlap by half. Its inverse is the resolution. By default
            512 bins, or all if there are fewer.

        Returns
        -------
        DataFrame
            In Hz² / Hz, with a column for each type. The index is the frequency in Hz.
        """
        from scipy.signal import welch  # It is slow to import.

        rates_Hz, width_ms = self._rates_Hz(bin)
        size = min(_RESOLUTION_BINS, rates_Hz.shape[2])
        if segment is not None:
            size = round(magnitude(segment, "ms", "segment") / width_ms)
            if not 2 <= size <= rates_Hz.shape[2]:
                raise InputError(f"segment is {segment}, but must lie between two bins and the whole time.")
        frequencies, power = welch(rates_Hz, 1000 / width_ms, nperseg=size)
        index = pd.Index(frequencies, name="frequency_Hz")
        return pd.DataFrame(power.mean(axis=1).T, index, list(self.neurons.types))

    def summary(self) -> pd.DataFrame:
        """A row for each type: ``rate_Hz``, ``cv``, ``fano``, ``correlation``, ``synchrony`` and ``peak_Hz``.

        Each has its default bins. ``correlation`` is that within the type, and ``peak_Hz`` is where the
        spectrum is highest, which is chance unless the type oscillates.
        """
        found = pd.concat([self.rates(), self.cv(), self.fano()], axis=1)
        if self._length_ms >= 2 * _BIN / ms:
            power = self.spectrum().iloc[1:]
            found["correlation"], found["synchrony"] = np.diag(self.correlations()), self.synchrony()
            found["peak_Hz"] = power.idxmax().where(power.max() > 0)
        return found.reindex(columns=MEASURES)


def _moments(counts: sparse.csr_array) -> tuple[FloatArray, FloatArray]:
    """The mean and the variance of each row. Whole numbers are subtracted, so a constant row gives just 0."""
    size, sums = counts.shape[1], counts.sum(axis=1)
    return sums / size, (size * counts.power(2).sum(axis=1) - sums**2) / size**2


def _ratio(above: np.ndarray | float, below: np.ndarray) -> FloatArray:
    return np.divide(above, below, out=np.full(below.shape, np.nan), where=below > 0)
