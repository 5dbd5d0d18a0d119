"""A combined skeleton's types are called ``PART.TYPE``. A shared input joins several such names by ``&``."""

from skeletons.description.skeleton import Skeleton

AND = "&"


def types_of(skeleton: Skeleton, part: str) -> dict[str, str]:
    """For each type of a part, its name in the combined skeleton and the name that it had alone."""
    prefix = f"{part}."
    return {
        name: alias.removeprefix(prefix)
        for name in skeleton.names
        for alias in name.split(AND)
        if alias.startswith(prefix)
    }


def parts_of(skeleton: Skeleton) -> list[str]:
    """The names of the parts, of which a skeleton that `combine` did not make has none."""
    aliases = [alias for name in skeleton.names for alias in name.split(AND)]
    parts = list(dict.fromkeys(alias.partition(".")[0] for alias in aliases))
    return parts if len(parts) > 1 and all("." in alias for alias in aliases) else []
