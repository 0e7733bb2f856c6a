"""What `solve` returns: a policy, its baselines, and how they fared on unseen paths."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd
import torch

from dcvar_lib import checks
from dcvar_lib.checks import Array
from dcvar_lib.training import evaluation
from dcvar_lib.training.task import Task

NETWORK = "network"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of :func:`solve` or :func:`load`; not built by hand."""

    problem: Any
    """The problem that was solved."""
    seed: int
    """The seed it was solved with."""
    route: str
    """The route that trained the policy."""
    static: bool
    """True if the network did no better than the first baseline, whose decisions the policy then takes."""
    baselines: dict[str, Array]
    """The decisions of each static baseline."""
    multipliers: Array
    """For each constraint, the expected reward that one more unit of risk would buy."""
    history: pd.DataFrame
    """The objective, and the first constraint's risk and multiplier, on each training batch."""
    _tensors: dict[str, Array]
    _summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    _limits: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def policy(self) -> Any:
        """The trained policy: `weights(step, wealth, prices)` gives an allocation's decisions."""
        tensors = {name: torch.tensor(values) for name, values in self._tensors.items()}
        return self.problem._restore(self.route, tensors)

    def summary(self, gap: bool = False) -> pd.DataFrame:
        """The policy and its baselines on the test paths, one row each.

        `mean`, `std` and `median` describe the reward; `var`, `cvar` and `dcvar` describe minus the reward.
        A name ending in `_se` is a standard error. `holds` tells whether every limit is met within two
        standard errors. With a cost of capital, `net` is the mean less `capital_cost`.

        With `gap`, the problem is also solved by :func:`optimum`, and `gap` is how far each mean lies
        below the best attainable at the same DCVaR.
        """
        if not gap:
            return self._summary.copy()
        if not hasattr(self.problem, "_gaps"):
            raise ValueError(
                "gap: the optimum can be computed for an Allocation in a BlackScholes market only"
            )
        return self._summary.join(self.problem._gaps(self._summary))

    def constraints(self) -> pd.DataFrame:
        """Each constraint's `limit`, and the `risk` of each policy on the test paths."""
        return self._limits.copy()

    def simulate(
        self, paths: int = 100_000, seed: int = 0, *, policy: str = NETWORK, problem: Any = None
    ) -> Array:
        """Running totals on new paths, shape (paths, steps + 1): wealth, or the cumulative discounted result.

        `policy` is a row of :meth:`summary`. Another `problem` of the same shape shows how the unchanged
        policy fares in another world. With a data set, the paths are its test paths, `paths` at most.
        """
        task = self._task_for(problem, seed)
        checks.choice("policy", policy, [NETWORK, *self.baselines])
        sample = task.sample("simulate", checks.whole("paths", paths))
        dates = tuple(range(self.problem._goal().steps + 1))
        return evaluation.roll_one(self._rules(task)[policy], sample, dates).totals.T

    def evaluate(self, problem: Any = None, paths: int = 1_000_000, seed: int = 0) -> pd.DataFrame:
        """A table like :meth:`summary`, for the unchanged policies on new paths of another `problem`."""
        task = self._task_for(problem, seed)
        goal = (problem or self.problem)._goal()
        sample = task.sample("simulate", checks.whole("paths", paths))
        return evaluation.tables(evaluation.roll(self._rules(task), sample, goal.dates), goal)[0]

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the solution into a folder. Only a saved solution is ever replaced, and only with `overwrite`."""
        from dcvar_lib.io.saved import save

        save(self, folder, overwrite)

    def __repr__(self) -> str:
        row = self._summary.loc[NETWORK]
        figures = ", ".join(f"{name} {row[name]:.5g} ± {row[name + '_se']:.2g}" for name in ("mean", "dcvar"))
        return f"<Solution by the {self.route} route: {figures}>"

    def _task_for(self, problem: Any, seed: int) -> Task:
        problem = self.problem if problem is None else problem
        if type(problem) is not type(self.problem):
            raise ValueError(
                f"problem must be an {type(self.problem).__name__}, got {type(problem).__name__}"
            )
        task = problem._task(None, None, checks.whole("seed", seed, least=0), "cpu")
        shapes = [family.lower.shape for family in task.families().values()]
        if problem._goal().steps != self.problem._goal().steps or shapes != [
            x.shape for x in self.baselines.values()
        ]:
            raise ValueError(
                "problem must have the steps and the assets or lines of the problem that was solved"
            )
        return task

    def _rules(self, task: Task) -> dict[str, evaluation.Rule]:
        rules = {
            name: evaluation.static_rule(each, self.baselines[name]) for name, each in task.families().items()
        }
        return {NETWORK: evaluation.network_rule(self.policy), **rules}
