"""Tasks on images: a pixel drives its minicolumn's input neuron, and an output neuron's count answers."""

from abc import abstractmethod
from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms, pA, um
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial.distance import pdist

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import new_figure
from brian2wiring.support.seeds import Seed, generator
from skeletons import Grid, NeuronType, Regression, Skeleton, Trials, Weights
from skeletons.evaluation.regression import cosine

_PEAK_RATE = 200 * Hz
_BLUR = np.sqrt(1.25)
_MEXICAN_HAT = np.array([[[-1, -1, -1], [-1, 8, -1], [-1, -1, -1]]])
_SMALLEST_SIDE = 4
_EXAMPLES = 4


class ImageTask(Regression):
    """The score is the cosine of the angle between the output counts and a target image."""

    duration = 300 * ms
    up_to_scale = True
    outputs = MappingProxyType({"out": NeuronType("output", per_column=1)})
    #: The least distance between the points of an image, in pixels.
    separation = 1.0

    @abstractmethod
    def target(self, images: FloatArray) -> FloatArray:
        """The image that the output should show.

        Parameters
        ----------
        images : ndarray, shape (trials, input types, rows, columns)
            Pixel values from 0 to 1.

        Returns
        -------
        ndarray, shape (trials, rows, columns)
        """

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        shape = (len(np.unique(inputs.y_um)), len(np.unique(inputs.x_um)))
        copies = next(iter(self.inputs.values())).per_column or 1
        if len(inputs) != len(self.inputs) * shape[0] * shape[1] * copies or min(shape) < _SMALLEST_SIDE:
            raise InputError(
                f"The task {self.name} needs {counted(copies, 'neuron')} of each input type in every "
                f"minicolumn, on a grid of at least {_SMALLEST_SIDE}×{_SMALLEST_SIDE}."
            )
        images = np.zeros((0, len(self.inputs), *shape))
        while len(images) < n:
            drawn = self._lit(
                _blurred_points((n - len(images)) * len(self.inputs), shape, self.separation, rng), rng
            )
            drawn = drawn.reshape(-1, len(self.inputs), *shape)
            images = np.concatenate([images, drawn[self.target(drawn).any(axis=(1, 2))]])
        rates = _PEAK_RATE * images.reshape(n, -1).repeat(copies, axis=1)
        spikes = Spikes.poisson(inputs, rates, self.duration, n_trials=n, seed=int(rng.integers(2**63)))
        return Trials(spikes, self.target(images).reshape(n, -1), images)

    def _lit(self, images: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Images that range from 0 to 1, on a faint ground."""
        ground = rng.uniform(0.05, 0.15, (len(images), 1, 1))
        return ground + (1 - ground) * images

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        centred = (each - each.mean(axis=1, keepdims=True) for each in (responses, trials.targets))
        return {"Pearson's r": float(cosine(*centred).mean())}

    def baselines(self, trials: Trials) -> dict[str, float]:
        """Free of noise: a constant image, the inputs' sum, and that sum above the best fixed threshold."""
        assert trials.stimuli is not None
        total = trials.stimuli.mean(axis=1).reshape(trials.targets.shape)
        above = (cosine((total - level).clip(0), trials.targets).mean() for level in np.arange(0, 1, 0.02))
        plain = "copy" if len(self.inputs) == 1 else "sum"
        return {
            "constant": float(cosine(np.ones_like(total), trials.targets).mean()),
            plain: float(cosine(total, trials.targets).mean()),
            f"best threshold on the {plain}": float(max(above)),
        }

    def figure(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """Input, output and target images of a few trials."""
        trials = self.trials(table.neurons.take("input"), _EXAMPLES, generator(seed))
        responses = self.readout(self.play([table], [trials], Device.of(device), 0.0, seed)[0])
        assert trials.stimuli is not None
        shape = trials.stimuli[:, 0].shape
        rows = {
            f"{name} (Hz)": trials.stimuli[:, k] * float(_PEAK_RATE) for k, name in enumerate(self.inputs)
        }
        rows |= {"output (spikes)": responses.reshape(shape), "target": trials.targets.reshape(shape)}
        figure = new_figure(2.2 * _EXAMPLES, 1.8 * len(rows) + 0.6)
        for axes, (label, images) in zip(figure.subplots(len(rows), _EXAMPLES), rows.items(), strict=True):
            for ax, image in zip(axes, images, strict=True):
                figure.colorbar(ax.imshow(image, cmap="magma", vmin=0), ax=ax, shrink=0.8)
                ax.set(xticks=[], yticks=[])
            axes[0].set_ylabel(label)
        for ax, score in zip(figure.axes, self.score(responses, trials.targets), strict=False):
            ax.set_title(f"score {score:.2f}")
        figure.suptitle(f"{self.name.capitalize()}: the output of an untrained network resembles the target")
        return figure

    def random_start(self, excitatory: int, inhibitory: int, rng: np.random.Generator) -> Skeleton:
        """Random wiring that passes the input on, at a σ from one pixel to its neighbours."""
        blank = self.blank(excitatory, inhibitory).replace(
            sigma=rng.uniform(28, 50) * um, weights=_START_WEIGHTS
        )
        source, target = np.array(blank.roles)[:, None], np.array(blank.roles)
        usual = np.where(source == "input", 0.25, np.where(target == "output", 0.15, 0.02))
        probabilities = usual * rng.lognormal(0, 0.9, usual.shape)
        return blank.with_values(probabilities=probabilities.clip(0, 0.95) * blank.allowed)


_START_WEIGHTS = Weights(8 * pA, 16 * pA, 8 * pA)


class Contrast(ImageTask):
    """Enhance local contrast: filter the image by a Mexican hat, and clip at zero."""

    layout = Grid(5, 5, per_column=6)
    inputs = MappingProxyType({"in": NeuronType("input", per_column=1)})
    recurrent_types = (4, 2)
    search_defaults = MappingProxyType({"generations": 600, "trials": 24, "keep_drive": False})

    def target(self, images: FloatArray) -> FloatArray:
        return ndimage.convolve(images[:, 0], _MEXICAN_HAT, mode="reflect").clip(0)


class Surround(Contrast):
    """Contrast under unknown light: only a pixel's neighbours tell whether it stands out."""

    layout = Grid(5, 5, per_column=8)
    inputs = MappingProxyType({"in": NeuronType("input", per_column=4)})
    recurrent_types = (2, 2)
    search_defaults = MappingProxyType({**Contrast.search_defaults, "max_rate": 200 * Hz})

    def _lit(self, images: FloatArray, rng: np.random.Generator) -> FloatArray:
        return 0.4 * images + rng.uniform(0, 0.6, (len(images), 1, 1))


class Coincidence(ImageTask):
    """Mark where two images are both above their means, by the product of their values."""

    layout = Grid(5, 5, per_column=12)
    inputs = MappingProxyType({name: NeuronType("input", per_column=1) for name in ("in1", "in2")})
    recurrent_types = (4, 5)
    separation = 3.0
    search_defaults = MappingProxyType({"generations": 600, "trials": 24, "keep_drive": False})

    def target(self, images: FloatArray) -> FloatArray:
        return (images * (images > images.mean(axis=(2, 3), keepdims=True))).prod(axis=1)


def _blurred_points(
    n: int, shape: tuple[int, int], separation: float, rng: np.random.Generator
) -> FloatArray:
    """Images from 0 to 1, with points: 2 on 25 pixels, 6 on 144, and in proportion on other grids."""
    n_points = max(round(2 + 4 * (shape[0] * shape[1] - 25) / 119), 2)
    images = np.zeros((n, *shape))
    for image in images:
        points = rng.integers(shape, size=(n_points, 2))
        while pdist(points).min() < separation:
            points = rng.integers(shape, size=(n_points, 2))
        image[tuple(points.T)] = 1
    images = ndimage.gaussian_filter(images, (0, _BLUR, _BLUR), mode="reflect")
    images -= images.min(axis=(1, 2), keepdims=True)
    return images / images.max(axis=(1, 2), keepdims=True)
