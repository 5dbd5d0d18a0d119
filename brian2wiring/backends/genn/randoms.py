"""Random numbers in GeNN's code, which has no functions of its own to call.

GeNN's generators take their seed at build time, and draw no Poisson numbers. These follow from a trial's key,
the tick and the neuron, by SplitMix64. So they do not depend on the number of trials that run together.
"""

from brian2wiring.backends.genn.source import Source

_CONSTANTS = {"golden": 0x9E3779B97F4A7C15, "mixer1": 0xBF58476D1CE4E5B9, "mixer2": 0x94D049BB133111EB}
# Below this mean, summing the chances is faster than rejection.
_LEAST_MEAN_FOR_REJECTION = 30


class Randoms:
    """Each method writes the lines that draw a number, and returns the name of a double that holds it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        # Without its suffix, a number has the precision of the model.
        self._suffix = "" if source.real == "double" else "d"

    def begin(self, key: str, counter: str) -> None:
        """Start a thread's stream."""
        for name, value in _CONSTANTS.items():
            halves = f"((uint64_t){value >> 32:#x}u << 32) | {value & 0xFFFFFFFF:#x}u"
            self._source.line(f"const uint64_t {name} = {halves};")
        self._source.line(f"uint64_t stream = {key} + {self._mixed(f'({counter}) * golden')};")

    def _mixed(self, value: str) -> str:
        # Divisions stand for shifts, since GeNN 5.4 cannot read ">>".
        for shift, factor in ((0, ""), (30, " * mixer1"), (27, " * mixer2"), (31, "")):
            value = f"({value} ^ ({value} / {2**shift}u)){factor}" if shift else value
            value = self._source.local("uint64_t", "bits", value)
        return value

    def rand(self) -> str:
        """From 0 to just under 1."""
        self._source.line("stream += golden;")
        bits = self._mixed("stream")
        return self._source.local(
            "double", "uniform", f"(double)({bits} / {2**11}u) * {2.0**-53!r}{self._suffix}"
        )

    def randn(self) -> str:
        """By the method of Box and Muller."""
        radius, angle = (
            f"sqrt(-2 * log(1 - {self.rand()}))",
            f"6.283185307179586{self._suffix} * {self.rand()}",
        )
        return self._source.local("double", "normal", f"{radius} * cos({angle})")

    def poisson(self, given: str) -> str:
        """By inversion, or for a large mean by Hörmann's transformed rejection."""
        source = self._source
        source.line(f"double {(count := source.name('count'))} = 0;")
        with source.block():
            source.line(f"const double mean = {given};")
            with source.block(f"if (mean >= {_LEAST_MEAN_FOR_REJECTION})"):
                self._by_rejection(count)
            with source.block("else if (mean > 0)"):
                source.line(f"double chance = exp(-mean);\ndouble left = {self.rand()} - chance;")
                with source.block("while (left >= 0 && chance > 0)"):
                    source.line(f"{count} += 1;\nchance *= mean / {count};\nleft -= chance;")
        return count

    def _by_rejection(self, count: str) -> None:
        source = self._source
        source.line("const double b = 0.931 + 2.53 * sqrt(mean);\nconst double a = -0.059 + 0.02483 * b;")
        with source.block("while (true)"):
            source.line(f"const double u = {self.rand()} - 0.5;\nconst double v = {self.rand()};")
            source.line(
                f"const double s = 0.5 - fabs(u);\n{count} = floor((2 * a / s + b) * u + mean + 0.43);"
            )
            source.line("if (s >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) break;")
            source.line(f"if ({count} < 0 || (s < 0.013 && v > s)) continue;")
            bound = "log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (s * s) + b))"
            source.line(f"if ({bound} <= {count} * log(mean) - mean - lgamma({count} + 1)) break;")

    def binomial(self, trials: str, chance: str) -> str:
        """By the waiting times between successes."""
        source = self._source
        source.line(f"double {(count := source.name('count'))} = -1;")
        with source.block():
            source.line(f"const double failing = log1p(-(double)({chance}));\ndouble left = {trials};")
            with source.block("do"):
                source.line(f"left -= floor(log(1 - {self.rand()}) / failing) + 1;\n{count} += 1;")
            source.line("while (left >= 0);")
        return count
