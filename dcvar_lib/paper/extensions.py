"""Measurements for the chapter on further limits, the cost of capital and model error."""

from typing import Any

import numpy as np
import pandas as pd

from dcvar_lib import risk
from dcvar_lib.checks import Array
from dcvar_lib.insurance.underwriting import Underwriting
from dcvar_lib.io.cache import cached
from dcvar_lib.solution import NETWORK, Solution
from dcvar_lib.solver import solve
from dcvar_lib.training.feasibility import InfeasibleError
from dcvar_lib.training.settings import Training


def overview(solutions: dict[str, Solution], baseline: str) -> pd.DataFrame:
    """One row per solution: its network, and the mean of a static baseline under the same limits."""
    rows = {}
    for name, solution in solutions.items():
        table = solution.summary()
        rows[name] = table.loc[NETWORK].to_dict() | {"static": table.loc[baseline, "mean"]}
    return pd.DataFrame(rows).T.infer_objects().rename_axis("problem")


def constraints(solutions: dict[str, Solution]) -> pd.DataFrame:
    """Every constraint of every network on its test paths, with its multiplier."""
    tables = {
        name: each.constraints().loc[NETWORK].assign(multiplier=each.multipliers)
        for name, each in solutions.items()
    }
    return pd.concat(tables, names=["problem"])


@cached
def by_year(solution: Solution, paths: int) -> dict[str, Array]:
    """The mean volume written each year, all lines together, and the DCVaR of each year's result."""
    problem: Underwriting = solution.problem
    volumes = solution.policy.volumes(solution.problem.book.simulate(min(paths, 20_000), seed=1))
    results = np.diff(solution.simulate(paths), axis=1)
    yearly = [risk.dcvar(-year, problem.kappa) for year in results.T]
    return {"volume": volumes.sum(axis=2).mean(axis=0), "dcvar": np.array(yearly)}


def side_by_side(summaries: dict[str, pd.DataFrame], baseline: str) -> pd.DataFrame:
    """One row per summary: the network's mean and DCVaR, then those of a static baseline."""
    rows = {}
    for name, summary in summaries.items():
        table = summary[["mean", "mean_se", "dcvar", "dcvar_se"]]
        rows[name] = table.loc[NETWORK].to_dict() | table.loc[baseline].add_prefix("static_").to_dict()
    return pd.DataFrame(rows).T.rename_axis("world")


@cached
def stress(solution: Solution, worlds: dict[str, Any], baseline: str, paths: int) -> pd.DataFrame:
    """The unchanged network and baseline in each of several problems."""
    return side_by_side({name: solution.evaluate(world, paths) for name, world in worlds.items()}, baseline)


@cached
def refusal(problem: Any, training: Training) -> dict[str, Any]:
    """What `solve` raises for a problem that cannot be met; empty if it can."""
    try:
        solve(problem, training=training, progress=False)
    except InfeasibleError as error:
        return {"message": str(error), "constraint": error.constraint}
    return {}
