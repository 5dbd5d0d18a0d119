"""Draws half a second of the tuned V1.

python benchmarks/v1_raster.py FIGURE.png
"""

import sys

from brian2 import ms

from brian2wiring import Device, plot_raster, simulate
from brian2wiring.support.figures import new_figure, save_figure
from tasks import shipped_skeleton

if __name__ == "__main__":
    spikes = simulate(shipped_skeleton("v1").sample(), 800 * ms, device=Device("batch", precision="float32"))
    figure = new_figure(8, 6.5)
    ax = plot_raster(spikes, figure.add_subplot(), duration=800 * ms)
    ax.set(xlim=(300, 800), title="The tuned V1 fires sparsely in every layer (some neurons of each type)")
    save_figure(figure, sys.argv[1])
