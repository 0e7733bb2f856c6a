"""The rows of the reproduction report and of the errata for Sections 4 and 5."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dcvar_lib.paper import ablation, market
from dcvar_lib.paper import market_published as published

CLOSE = 0.3  # the paper's static rows stray this far from each other with N, so it cannot be read more finely


def departures(study: market.Study, bounds: str = "LO", steps: int = 4) -> tuple[pd.DataFrame, int]:
    """Algorithm 1 as printed and with each repair, and the number of iterations that each was given."""
    iterations = 30 if study.profile == "quick" else 500
    budget = replace(study.training("medium"), iterations=iterations)
    problem, paths = study.problem(bounds, steps), budget.test_paths or 0
    return ablation.compare(problem, "paper", budget, study.seed, ablation.DEPARTURES, paths), iterations


def findings(profile: str) -> pd.DataFrame:
    study = market.Study(profile=profile)
    table = market.beside_paper(market.table1(study.cells()))
    own = market.beside_paper(market.table1(study.cells([4], route="paper"))).xs("RNN", level="strategy")
    rows = [
        (
            "Figure 2 and Algorithm 1",
            "02_method",
            f"{_listed(own['mean'])} (LO, RC, NC at N = 4)",
            _listed(own["paper_mean"]),
            _verdict(own),
            "The paper's network and algorithm, with the departures that the chapter lists.",
        )
    ]
    reasons = {
        "matches": f"Means agree within {CLOSE}.",
        "better": "A higher mean at the same limit.",
        "differs": f"A mean is more than {CLOSE} away.",
    }
    for strategy in market.STRATEGIES.values():
        for bounds in published.BOUNDS:
            cell = table.xs(bounds).xs(strategy)
            verdict, spread = _verdict(cell), (cell["std"] - cell["paper_std"]).abs().max()
            reason = reasons[verdict]
            if strategy == "buy-and-hold" and spread > 0.2:
                verdict, reason = (
                    "differs",
                    f"The std is up to {spread:.1f} away: the paper's rows look rebalanced.",
                )
            elif strategy == "RNN" and spread > 3:
                reason += f" The std is up to {spread:.0f} higher: the outcome is closer to a lottery."
            item = f"Table 1, {bounds}, {strategy}"
            rows.append(
                (
                    item,
                    "03_black_scholes",
                    _listed(cell["mean"]),
                    _listed(cell["paper_mean"]),
                    verdict,
                    reason,
                )
            )
    return pd.DataFrame(rows, columns=["item", "chapter", "ours", "paper", "verdict", "reason"])


def errata(profile: str) -> pd.DataFrame:
    study, printed = market.Study(profile=profile), published.table1()
    baselines = study.solve(study.problem("NC", 4)).baselines
    away = {
        name: np.abs(weights - published.QUOTED_BUY_AND_HOLD).max() for name, weights in baselines.items()
    }
    sharpe = ((printed["mean"] - 100) / printed["std"] - printed["sharpe"]).abs().max()
    repairs, iterations = departures(study)
    stale, tracked = repairs.iloc[0], repairs.iloc[1]
    rows = [
        (
            "Algorithm 1",
            r"$\eta$ takes optimiser steps on the penalised loss, at a rate of $10^{-4}$.",
            rf"It has no gradient while the limit is slack, and moves about {iterations * 1e-4:g} at most in "
            f"{iterations} iterations. After these we get a mean of {stale['mean']:.2f} at a DCVaR of "
            rf"{stale['dcvar']:.1f}; with $\eta$ kept on the quantile, {tracked['mean']:.2f} at "
            rf"{tracked['dcvar']:.1f}.",
        ),
        (
            "Table 1",
            "The buy-and-hold rows, and the weights quoted for them.",
            f"They appear to be constant mix. The quoted weights are within {away['constant-mix']:.2f} of "
            "our "
            f"constant mix, and up to {away['buy-and-hold']:.2f} from our buy-and-hold.",
        ),
        (
            "Table 1",
            "The Sharpe ratio.",
            rf"It is $(\mathbb{{E}}[V_N] - 100) / \sigma_N$ to within {sharpe:.4f}: cash's return is not "
            r"taken out.",
        ),
        (
            "Section 5.4",
            "The learned policy satisfies the DCVaR constraint in all configurations.",
            f"{(printed['dcvar'] > 30).sum()} of the {len(printed)} rows show a value above 30, the largest "
            f"{printed['dcvar'].max():.2f}. That may well be sampling error, which the table does not give.",
        ),
    ]
    return pd.DataFrame(rows, columns=["where", "printed", "finding"])


def _listed(values: pd.Series) -> str:
    return " / ".join(f"{value:.2f}" for value in values)


def _verdict(rows: pd.DataFrame) -> str:
    ahead = rows["mean"] - rows["paper_mean"]
    if ahead.min() < -CLOSE or not rows["holds"].all():
        return "differs"
    return "better" if ahead.max() > CLOSE else "matches"
