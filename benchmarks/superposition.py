"""Three skeletons in one sheet: each alone, beside the two busy others, and as cross-talk grows.

brian2wiring evolve match --seed 1 -o match.toml
python benchmarks/superposition.py timing-found motifs-found match.toml FIGURE.png [NETWORKS]
"""

import sys

from brian2wiring import Device
from brian2wiring.support.figures import PALETTE, new_figure, save_figure
from brian2wiring_cli.skeleton_arguments import load_skeleton
from skeletons import Condition, Grid, Part, combine, evaluate
from tasks import task_named

CROSSTALK = (0, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03)
ENGINE = Device("batch", threads=1)


def main(timing, motifs, match, picture, networks=6):
    parts = {"timing": load_skeleton(timing), "motifs": load_skeleton(motifs), "match": load_skeleton(match)}
    tasks = {name: task_named(name) for name in parts}
    ax = (figure := new_figure(7, 4.2)).add_subplot()
    ax.set_xscale("symlog", linthresh=CROSSTALK[1], linscale=0.5)
    for (name, task), colour in zip(tasks.items(), PALETTE, strict=False):
        alone = evaluate(task, parts[name], condition=Condition(layout=Grid(4, 4)), device=ENGINE)
        results = []
        for crosstalk in CROSSTALK:
            part = Part(combine(parts, crosstalk=crosstalk, grid=(4, 4)), name, tasks)
            size = int(networks) if crosstalk else None
            results.append(evaluate(part.task, part.skeleton, networks=size, device=ENGINE))
        print(
            name, *(f"{each.score:.4f}±{each.standard_error:.4f}" for each in (alone, *results)), flush=True
        )
        scores, margins = zip(
            *((100 * each.score, 200 * each.standard_error) for each in results), strict=True
        )
        ax.errorbar(CROSSTALK, scores, margins, color=colour, marker="o", capsize=2, label=name)
        ax.axhline(100 * task.chance, color=colour, linestyle=":", linewidth=1)
    ax.set_xticks(CROSSTALK, [f"{each:g}" for each in CROSSTALK])
    ax.minorticks_off()
    ax.set_xlabel("Cross-talk: base probability between recurrent types of different parts")
    ax.set_ylabel("Right trials (%), ± 2 standard errors")
    ax.set_title("Superposed skeletons bear only a little cross-talk (dotted: chance)")
    ax.legend(frameon=False, loc="center left")
    save_figure(figure, picture, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
