"""Every statement of the paper, as a check for ``brian2wiring verify``."""

from brian2wiring.statements import Statement
from formal.checks import complexity, criteria, depth, gaps, models
from formal.checks.runner import reported

STATEMENTS: tuple[Statement, ...] = tuple(
    Statement(f"formal-{name}", claim, reported(check))
    for name, check, claim in (
        (
            "instances",
            models.instances,
            "Integrate-and-fire and SRM₀ neurons obey the axioms up to any accuracy.",
        ),
        (
            "figure-1",
            gaps.figure_1,
            "A neuron's potential may depend on an input spike of arbitrarily long ago.",
        ),
        ("figure-2", gaps.figure_2, "An endless input may have two consistent outputs."),
        (
            "gap-lemma",
            gaps.gap_lemma,
            "The later half of an output gap of 2ρ survives any change to input older than Υ + ρ.",
        ),
        ("least-gap", gaps.least_gap, "No gap shorter than 2ρ does that."),
        (
            "corollary-1",
            gaps.corollary_1,
            "From the middle of such a gap on, the output is a function of recent input alone.",
        ),
        (
            "gap-neuron",
            criteria.gap_criterion_neuron,
            "Under the T-Gap criterion a neuron has one output, set by the last T of input.",
        ),
        (
            "gap-network",
            criteria.gap_criterion_network,
            "So has a network whose neurons each meet it for T divided by the depth.",
        ),
        (
            "flush",
            criteria.flush_criterion,
            "An input that meets a Flush criterion meets a Gap criterion, for every network.",
        ),
        ("lemma-5", criteria.lemma_5, "Networks that differ on a Gap input differ on a Flush chunk of it."),
        ("figure-7a", complexity.figure_7a, "There is a transformation that no feedforward network effects."),
        (
            "theorem-1",
            complexity.theorem_1,
            "Two neurons effect a transformation that no single neuron does.",
        ),
        (
            "theorem-2",
            complexity.theorem_2,
            "Two neurons effect a transformation that no path-plural network does.",
        ),
        ("lemma-6", depth.lemma_6, "What a network effects is causal, time-invariant and resettable."),
        (
            "proposition-2",
            depth.proposition_2,
            "Given a neuron J that breaks ties, a neuron O effects any such transformation.",
        ),
        ("proposition-3", depth.proposition_3, "There is such a neuron J."),
        ("theorem-3", depth.theorem_3, "What any feedforward network effects, one of depth two effects too."),
        (
            "theorem-4",
            depth.theorem_4,
            "Networks effect exactly the causal, time-invariant and resettable transformations.",
        ),
        (
            "corollary-2",
            depth.corollary_2,
            "All feedforward networks are no more complex than those of depth two.",
        ),
    )
)

#: The statements whose neurons are all Brian2 expressions, or can be. Their checks take any ``device``.
ON_ANY_DEVICE = frozenset(each.name for each in STATEMENTS) - {
    f"formal-{name}" for name in ("instances", "proposition-2", "proposition-3", "theorem-4")
}
