"""What brian2genn lacks or computes in single precision, as Brian2 functions and objects for it alone."""

from importlib import import_module

from brian2 import CodeRunner, Function, NeuronGroup, PoissonInput

#: The name that our code for brian2genn uses in place of each of Brian2's.
REPLACED = {"clip": "genn_clip", "poisson": "genn_poisson"}

_CLIP = """
SUPPORT_CODE_FUNC double genn_clip(const double x, const double low, const double high)
{
    return x < low ? low : x > high ? high : x;
}"""
# By inversion, in parts whose chance of 0 is still a double. The generator is SplitMix64.
_POISSON = """
SUPPORT_CODE_FUNC double genn_poisson(double mean, uint64_t &seed)
{
    double total = 0;
    for (mean = fmin(mean, 1e9); mean > 0; mean -= 500) {
        uint64_t bits = seed += 0x9E3779B97F4A7C15ULL;
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL;
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL;
        const double part = fmin(mean, 500.0);
        double count = 0, chance = exp(-part);
        double left = ((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0 - chance;
        while (left >= 0 && chance > 0) {
            chance *= part / ++count;
            left -= chance;
        }
        total += count;
    }
    return total;
}"""


def functions() -> dict[str, Function]:
    """Entries for the namespace of a group or of synapses."""
    generator = import_module("brian2genn.genn_generator").GeNNCodeGenerator
    clip = Function(None, arg_units=[None] * 3, arg_names=["x", "low", "high"], return_unit=lambda x, *_: x)
    poisson = Function(None, arg_units=[1], return_unit=1, stateless=False, auto_vectorise=True)
    made = {"genn_clip": (clip, _CLIP), "genn_poisson": (poisson, _POISSON)}
    for name, (function, code) in made.items():
        # Brian2 also checks that there is code for C++, which it never uses.
        for target in (generator, "cpp"):
            function.implementations.add_implementation(target, code=code, name=name)
    return {name: function for name, (function, _) in made.items()}


class Background(PoissonInput):
    """Any statements in the guise of a ``PoissonInput``, which brian2genn alone puts into a neuron's code.

    There they run before the integration, and so after the resets of the step before.
    """

    def __init__(self, group: NeuronGroup, code: str, name: str) -> None:
        self._group, self._stored_dt = group, group.dt_[:]
        CodeRunner.__init__(self, group, "stateupdate", code, when="synapses", name=name, clock=group.clock)
