"""A `Skeleton` from TOML text that is not a file of its own, such as that inside a checkpoint."""

from brian2wiring.support.atomic import PathLike
from skeletons.description.parsing import skeleton_of_text
from skeletons.description.skeleton import Skeleton


def parse_skeleton(text: str, path: PathLike) -> Skeleton:
    """The skeleton in TOML text that came from ``path``."""
    return skeleton_of_text(Skeleton, text, path)
