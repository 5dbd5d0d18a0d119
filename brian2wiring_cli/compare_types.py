"""``brian2wiring compare-types``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.task_arguments import Scheduler, TaskOrAll, Workers, chosen_workers, task_names


def command(
    task_name: TaskOrAll,
    output: Annotated[Path, typer.Option("--output", "-o", help="The scores, as CSV.")],
    counts: Annotated[
        str | None,
        typer.Option(
            help="The numbers of types to try, such as 2,4,8.  "
            "[default: four numbers, from 1 to the size of a minicolumn]"
        ),
    ] = None,
    generations: Annotated[int, typer.Option(min=1, help="How long each search is, as for evolve.")] = 200,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Trials on which each variant is scored.  [default: the task's]")
    ] = None,
    searches: Annotated[
        int, typer.Option(min=1, help="Searches for each number of types. The best one counts.")
    ] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Find how many neuron types a task needs, by a search for each number.

    If it is stopped, the same command resumes.

    \b
    Example:
      brian2wiring compare-types timing --counts 2,5,10 --generations 600 -o types.csv
    """
    import numpy as np
    import pandas as pd

    from brian2wiring import InputError
    from brian2wiring.support.atomic import check_writable
    from skeletons import compare_types
    from skeletons.robustness.files import save_scores
    from tasks import task_named

    try:
        chosen = [int(count) for count in counts.split(",")] if counts else None
    except ValueError:
        raise InputError(f'--counts is "{counts}", but must list whole numbers, as in 2,4,8.') from None
    tasks, folder = [task_named(name) for name in task_names(task_name)], Path(f"{output}.checkpoints")
    check_writable(output)
    settings = {"generations": generations, "workers": chosen_workers(workers, scheduler), "progress": True}
    settings |= {"trials": trials} if trials else {}
    parts = []
    for task in tasks:
        most = getattr(task.layout, "per_column", None) or 2 * sum(task.recurrent_types)
        spread = np.unique(np.geomspace(1, most, 4).round()).astype(int).tolist()
        parts.append(
            compare_types(
                task, chosen or spread, checkpoints=folder, seed=seed, searches=searches, **settings
            )
        )
    scores = pd.concat(parts).drop(columns="skeleton")
    save_scores(scores, output)
    for row in scores.itertuples():
        for suffix in ("", *(f"-{number}" for number in range(1, searches))):
            (folder / f"{row.task}-{row.types}{suffix}.checkpoint").unlink(missing_ok=True)
    if not any(folder.iterdir()):
        folder.rmdir()
    text = f"{scores.round(3).to_string(index=False)}\nWrote {output}; robustness --types-from draws it."
    return Result(text, {"scores": scores.to_dict("records"), "output": output})
