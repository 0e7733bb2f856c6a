"""Explain a problem that no policy was found for."""

from dcvar_lib.training.calibration import Reading
from dcvar_lib.training.static import TOLERANCE, Programme


class InfeasibleError(ValueError):
    """No policy was found that meets the limits.

    `constraint` names the limit at fault, and `smallest` is the least of that risk that was found.
    """

    def __init__(self, message: str, constraint: str = "", smallest: float = float("inf")) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.smallest = smallest


def blame(programme: Programme, readings: list[Reading]) -> InfeasibleError:
    """Name the first limit that fails alone or, if none does, the first that fails given those before it.

    `readings` are those of the policies tried, which may have reached less risk than any static one.
    """
    goal = programme.goal
    count = len(goal.risks)
    for index, held in [(j, range(0)) for j in range(count)] + [(j, range(j)) for j in range(1, count)]:
        reached = [float(each.risks[index]) for each in readings if not each.over[held].any()]
        smallest = min([programme.least(index, held), *reached])
        if smallest > goal.limits[index] + TOLERANCE * programme.sizes[index]:
            given = f" together with {'; '.join(goal.risks[j].name for j in held)}" if held else ""
            reason = f"cannot be met{given}: the smallest attainable risk found is {smallest:.6g}"
            break
    else:
        closest = min(readings, key=lambda each: (each.excess / each.sizes).max())
        index = int((closest.excess / closest.sizes).argmax())
        smallest = float(closest.risks[index])
        reason = (
            f"cannot be shown to hold: the smallest attainable risk found is {smallest:.6g}, with a standard "
            f"error of {closest.errors[index]:.2g}; raise the limit or use more paths"
        )
    name = goal.risks[index].name
    return InfeasibleError(f"{name} ≤ {goal.limits[index]:g} {reason}", name, smallest)
