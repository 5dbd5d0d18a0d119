"""Writes the skeleton of mouse V1 from the Allen Institute's measurements, before any tuning.

    python benchmarks/v1_untuned.py FOLDER -o untuned.toml

FOLDER has pmax_matrix_v1dd.csv, sigma.csv, types.csv, synapses.csv, cells.csv and spontaneous.csv. The
notes of the shipped skeleton v1 say where they come from.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from brian2 import ms, mV, nS, pA, pF, um

from brian2wiring import NeuronModel
from skeletons import LogNormal, NeuronType, Projection, Sheet, Skeleton, Uniform

DT_MS, SIDE_UM = 0.5, 500
#: The whole model is 21 × 21 minicolumns, which are 60 µm apart.
WHOLE_SIDE_UM = 21 * 60
#: What the rest of the brain adds, as the standard deviation of a neuron's potential. It is our choice.
NOISE_MV = 8.0

NOTES = """A periodic patch of mouse V1, 500 µm wide, as dense as the Allen Institute's model.
Numbers of cells, probabilities, widths, potentials and latencies: AllenInstitute/biorealistic-v1-model
(BSD-3), with synapses after Campagnola, Seeman et al. 2022. One GLIF3 neuron for each type:
examples/dpointnet_v1 of AllenInstitute/bmtk (BSD-3). Spontaneous rates of awake mice, in v1.csv: Siegle et
al. 2021, computed from OSI_DSI_neuropixels_v4.csv of the first repository.
Ours: each type has one exponential current for excitation and one for inhibition, whose charge arrives as
late as that of the measured ones on average. A weight is the current whose potential peaks at the measured
value. Noise of 8 mV and a constant current stand for the rest of the brain. Only that current is tuned.
python benchmarks/v1_untuned.py allen_v1 -o untuned.toml
"""

EQUATIONS = """dv/dt = (g * (v_rest - v) + I_exc - I_inh + I_after1 + I_after2) / C : volt (unless refractory)
dI_exc/dt = -I_exc / tau_exc : amp
dI_inh/dt = -I_inh / tau_inh : amp
dI_after1/dt = -I_after1 / tau_after1 : amp
dI_after2/dt = -I_after2 / tau_after2 : amp"""


def rounded(number, digits=3):
    return float(f"{number:.{digits}g}")


def peak_mV_per_pA(cell, tau_ms):
    """The peak of the potential that a weight of 1 pA gives, with the steps that a run takes."""
    current, v, peak = 1.0, 0.0, 0.0
    synaptic, leak = np.exp(-DT_MS / tau_ms), np.exp(-DT_MS * cell.g_nS / cell.C_pF)
    for _ in range(round(100 / DT_MS)):
        v = v * leak + current / cell.g_nS * (1 - leak)
        current, peak = current * synaptic, max(peak, v)
    return peak


def mean_time_constants(synapses, types, probabilities):
    """For each target and role of source: when the charge of its two alpha functions arrives, on average."""
    fast, slow = synapses.fast_ms, synapses.slow_ms
    tau_ms = 2 * (fast**2 + synapses.slow_ratio * slow**2) / (fast + synapses.slow_ratio * slow)
    share = [
        probabilities.loc[row.source, row.target] * types["count"][row.source]
        for row in synapses.itertuples()
    ]
    keys = [synapses.target, synapses.source.map(types.role)]
    return ((tau_ms * share).groupby(keys).sum() / pd.Series(share).groupby(keys).sum()).map(rounded)


def parameters_of(cell, tau_ms):
    return {
        **{"C": cell.C_pF * pF, "g": cell.g_nS * nS, "t_ref": cell.refractory_ms * ms},
        **{"v_rest": cell.rest_mV * mV, "v_threshold": cell.threshold_mV * mV},
        **{"after1": cell.after1_pA * pA, "tau_after1": rounded(1 / cell.after1_per_ms, 4) * ms},
        **{"after2": cell.after2_pA * pA, "tau_after2": rounded(1 / cell.after2_per_ms, 4) * ms},
        **{"tau_exc": tau_ms["excitatory"] * ms, "tau_inh": tau_ms["inhibitory"] * ms},
    }


def neuron_type(row, cell, tau_ms, rate_Hz, model):
    """It starts spread out, and with the after-spike current that it has on average, and so settles soon."""
    starts = {
        "v": Uniform(cell.rest_mV * mV, cell.threshold_mV * mV),
        "I_after1": rounded(cell.after1_pA * rate_Hz / cell.after1_per_ms / 1000) * pA,
    }
    return NeuronType(
        row.role,
        count=round(row["count"] * (SIDE_UM / WHOLE_SIDE_UM) ** 2),
        model=model,
        current=round(0.6 * cell.g_nS * (cell.threshold_mV - cell.rest_mV)) * pA,
        noise=round(NOISE_MV * np.sqrt(2 * cell.C_pF * cell.g_nS)) * pA,
        values=parameters_of(cell, tau_ms) | starts,
    )


def projection(row, cell, tau_ms):
    mean_pA = row.psp_median_mV * np.exp(row.psp_log_sd**2 / 2) / peak_mV_per_pA(cell, tau_ms)
    weight = LogNormal(rounded(mean_pA) * pA, rounded(mean_pA * np.sqrt(np.expm1(row.psp_log_sd**2))) * pA)
    # The potential answers one step after a spike has arrived.
    steps = max(round(row.latency_ms / DT_MS) - 1, 0)
    return Projection(row.source, row.target, weight=weight, delay=steps * DT_MS * ms)


def untuned(folder):
    types, cells = (pd.read_csv(folder / name, index_col="type") for name in ("types.csv", "cells.csv"))
    probabilities, widths = (
        pd.read_csv(folder / name, sep=" ", index_col=0) for name in ("pmax_matrix_v1dd.csv", "sigma.csv")
    )
    synapses, recorded = (pd.read_csv(folder / name) for name in ("synapses.csv", "spontaneous.csv"))
    rates_Hz = {name: row.rate_Hz for row in recorded.itertuples() for name in row.type.split("+")}
    tau_ms = mean_time_constants(synapses, types, probabilities)
    model = NeuronModel(
        equations=EQUATIONS,
        threshold="v > v_threshold",
        reset="v = v_rest; I_after1 += after1; I_after2 += after2",
        refractory="t_ref",
        on_pre="I_exc += w",
        on_pre_inhibitory="I_inh += w",
        parameters=parameters_of(cells.iloc[0], tau_ms[cells.index[0]]),
    )
    roles = {"e": "excitatory", "i": "inhibitory"}
    return Skeleton(
        {
            name: neuron_type(row, cells.loc[name], tau_ms[name], rates_Hz[name], model)
            for name, row in types.iterrows()
        },
        probabilities.map(lambda chance: rounded(chance, 4)),
        # The measured widths are those of exp(-d² / 2s²).
        {roles[a]: {roles[b]: rounded(2**0.5 * widths.loc[a, b], 4) * um for b in roles} for a in roles},
        draws=1,
        layout=Sheet(SIDE_UM * um, SIDE_UM * um, periodic=True),
        notes=NOTES,
        projections=[
            projection(row, cells.loc[row.target], tau_ms[row.target, types.role[row.source]])
            for row in synapses.itertuples()
        ],
        dt=DT_MS * ms,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    given = parser.parse_args()
    untuned(given.folder).save(given.output)
