"""The rhythm generator from which the ant's search starts: a ring of six phases that plays a gait.

Two senses keep two types firing, whatever the posture, and those drive every phase. A phase that fires has
its brake hold down all phases but itself and the next, which recovers, fires, and silences it. `kick`
breaks the ring's symmetry at the start.
"""

import numpy as np
from brian2 import pA, um

from brian2wiring.support.arrays import FloatArray
from skeletons import Weights
from tasks.ant.coding import MUSCLES, SENSES
from tasks.ant.motif import Motif

_N = 6
_PHASES, _BRAKES = ([f"{kind}{k + 1}" for k in range(_N)] for kind in ("phase", "brake"))
_DRIVES = ("drive1", "drive2")
TYPES = (*_DRIVES, "kick", *_PHASES, *_BRAKES)

#: Phase in turns, amplitude and bias of the torques on hip 1, ankle 1, hip 2 and ankle 2, for the defaults
#: of `motif`. benchmarks/ant_gait.py found them, at commit 33cba15. The period is about 0.4 s.
GAIT = np.array([[0.45, 0.37, 0.73, 0.29], [3.38, 2.31, 3.79, 13.07], [0.1, 0.41, -0.18, -0.31]])


def _mirrored(muscle: str) -> str:
    """The muscle that does the same on the other side. Hips turn the other way there."""
    joint, leg, sign = muscle.split("_")
    other = {"minus": "plus", "plus": "minus"}[sign] if joint == "hip" else sign
    return f"{joint}_{5 - int(leg)}_{other}"


def motif(
    gait: FloatArray = GAIT, depth_pA: float = 191.82, muscle_pA: float = 133.58, relax_pA: float = 9.84
) -> Motif:
    """The ring, with each phase driving the muscles as ``gait`` does in its sixth of the period.

    The arguments in pA are summed weights: with which a brake holds down a later phase (``depth_pA``), a
    phase drives a muscle fully (``muscle_pA``), and a brake quiets a muscle (``relax_pA``).
    """
    totals: dict[str, dict[str, float]] = {name: {} for name in (*SENSES, *TYPES)}
    for sense, name in zip(SENSES, (*_DRIVES, "kick"), strict=False):
        totals[sense][name] = 360
    for drive in _DRIVES:
        totals[drive] = dict.fromkeys(_PHASES, 260.0)
    totals["kick"] = {_BRAKES[-1]: 900, _PHASES[0]: 200}
    for k, (phase, brake) in enumerate(zip(_PHASES, _BRAKES, strict=True)):
        totals[phase] = {phase: 120, brake: 950}
        totals[brake] = {_PHASES[(k + ahead) % _N]: depth_pA for ahead in (2, 3, 4)}
        totals[brake] |= {_PHASES[k - 1]: 370, "kick": 500}
    turns = (np.arange(_N * 8).reshape(_N, 8, 1) + 0.5) / (_N * 8) + gait[0]
    torques = np.clip(gait[1] * np.sin(2 * np.pi * turns) + gait[2], -1, 1).mean(axis=1)
    for k, row in enumerate(torques):
        # A torque is a ratio of two rates, so a weak one needs the antagonist too.
        rates = np.column_stack([1 - row.clip(0), 1 + row.clip(None, 0)]).ravel()
        for muscle, rate in zip(MUSCLES, rates, strict=False):
            for side, name in ((k, muscle), ((k + _N // 2) % _N, _mirrored(muscle))):
                totals[_PHASES[side]][name] = 10 + muscle_pA * rate**1.5
                totals[_BRAKES[side]][name] = 2 + relax_pA * (1 - rate)
    return Motif(
        excitatory={**dict.fromkeys(_DRIVES, 18.0), "kick": 4, **dict.fromkeys(_PHASES, 20.0)},
        inhibitory=dict.fromkeys(_BRAKES, 15.0),
        totals_pA=totals,
        sigma=2000 * um,
        weights=Weights(3.5 * pA, 7 * pA, 4.5 * pA),
        roughness=0.0,
    )


def constraints() -> tuple[list[str], list[list[str]]]:
    """Connections that the ring lacks, and the parameters that its symmetries make equal.

    In the ring a turn by one phase changes nothing. Towards the muscles, half a turn swaps left and right.
    """
    present = {(source, target) for source, row in motif().totals_pA.items() for target in row}
    pairs = [(source, target) for source in TYPES for target in (*TYPES, *MUSCLES)]
    pairs += zip(SENSES, TYPES, strict=False)
    masked = [
        f"probabilities.{source}.{target}" for source, target in pairs if (source, target) not in present
    ]
    tied = [[f"prevalences.{name}" for name in ring] for ring in (_PHASES, _BRAKES)]
    tied += [[f"positions.{muscle}", f"positions.{_mirrored(muscle)}"] for muscle in MUSCLES]
    for source, target in sorted(present):
        if target in MUSCLES:
            twin = _turned(source, _N // 2), _mirrored(target)
        elif source in (*SENSES, "kick"):
            continue
        else:
            twin = _turned(source, 1), _turned(target, 1)
        tied.append([f"probabilities.{source}.{target}", f"probabilities.{twin[0]}.{twin[1]}"])
    return masked, tied


def _turned(name: str, by: int) -> str:
    return next((ring[(ring.index(name) + by) % _N] for ring in (_PHASES, _BRAKES) if name in ring), name)
