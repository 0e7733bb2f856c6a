"""Plots of an allocation on its test paths, and of a sweep."""

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

from dcvar_lib.checks import Array
from dcvar_lib.market import trading
from dcvar_lib.market.sampling import available, stored_excess
from dcvar_lib.report import style
from dcvar_lib.solution import NETWORK, Solution

COLOURS = {NETWORK: style.NETWORK, "constant-mix": style.CONSTANT, "Const": style.CONSTANT}
PATHS = 50_000


def outcomes(solution: Solution) -> Figure:
    """Wealth over time and at the horizon, beside the constant mix."""
    fig = Figure(figsize=(style.WIDTH, 3.1))
    fan, final = fig.subplots(1, 2)
    wealth = {name: solution.simulate(PATHS, policy=name) for name in ("constant-mix", NETWORK)}
    low, high = np.quantile([paths[:, -1] for paths in wealth.values()], [0.001, 0.999])
    edges = np.linspace(low - 1e-3 * abs(low), high + 1e-3 * abs(high), 60).tolist()
    for name, paths in wealth.items():
        bottom, middle, top = np.quantile(paths, [0.01, 0.5, 0.99], axis=0)
        fan.plot(middle, color=COLOURS[name], label=name)
        fan.plot(np.column_stack([bottom, top]), color=COLOURS[name], linestyle="--", linewidth=1)
        final.hist(paths[:, -1], edges, density=True, color=COLOURS[name], alpha=0.55)
    fan.set(xlabel="step", ylabel="wealth", title="Median, 1% and 99% quantiles")
    fan.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    final.set(xlabel="terminal wealth", ylabel="density", title="At the horizon")
    fan.legend()
    return fig


def decisions(solution: Solution, paths: int) -> tuple[Array, Array]:
    """On the test paths of `Scenarios`: the wealth (steps, paths) that the policy sees, and its weights."""
    problem, rule = solution.problem, solution.policy.rule()
    returns, rows = available(problem.market, "test")
    excess = torch.from_numpy(stored_excess(problem.market, returns, rows[:paths]))
    seen, chosen = [], []

    def recorded(step: int, wealth: Tensor, *state: Tensor) -> Tensor:
        weights = rule(step, wealth, *state)
        seen.append(problem._unit * wealth.expand(excess.shape[1]))  # the first step has one row for all
        chosen.append(weights.expand(excess.shape[1], -1))
        return weights

    with torch.no_grad():
        list(trading.walk(recorded, excess, problem._terms, tracked=True))
    return torch.stack(seen).numpy(), torch.stack(chosen).numpy()


def holdings(solution: Solution) -> Figure:
    """For a market of `Scenarios`: mean weights by step, and how the risky share moves with wealth."""
    market = solution.problem.market
    wealth, weights = decisions(solution, 2000)
    fig = Figure(figsize=(style.WIDTH, 3.3))
    by_step, by_wealth = fig.subplots(1, 2)
    means, names = weights.mean(axis=1), ["cash", *market.names]
    largest = np.argsort(-np.abs(means[:, 1:]).mean(axis=0))[:5] + 1
    for j, colour in zip([0, *largest], [style.MUTED, *style.PALETTE], strict=False):
        label = style.literal(names[j] if len(names[j]) <= 24 else names[j][:23] + "…")
        by_step.plot(means[:, j], "o-", markersize=3, color=colour, label=label)
    by_step.set(xlabel="step", ylabel="mean weight", title="Cash and the largest holdings")
    by_step.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    step = market.steps // 2
    by_wealth.plot(wealth[step], 1 - weights[step, :, 0], ".", markersize=3, alpha=0.4, color=style.NETWORK)
    by_wealth.axhline(1 - solution.baselines["constant-mix"][0], color=style.CONSTANT, linestyle="--")
    by_wealth.set(xlabel="wealth", ylabel="share in risky assets", title=f"At step {step}")
    fig.legend(loc="outside lower center", ncols=3 if max(map(len, names)) > 10 else 6)
    return fig


def frontier(table: pd.DataFrame) -> Figure:
    """A sweep's test mean against its test DCVaR: a point per seed, and a line through their averages."""
    names = list(dict.fromkeys(table["bounds"]))
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    fig = Figure(figsize=(style.WIDTH, 0.6 + 2.8 * rows))
    axes = fig.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, name in zip(axes, names, strict=False):
        solved = table[(table["bounds"] == name) & (table["status"] == "ok")]
        for policy, cells in solved.groupby("policy", sort=False):
            colour = COLOURS.get(str(policy), style.SCHEDULE)
            line = cells.groupby("limit")[["dcvar", "mean"]].mean()
            ax.plot(line["dcvar"], line["mean"], color=colour, label=policy)
            points = cells[["dcvar", "mean", "mean_se", "dcvar_se"]].to_numpy().T * [[1], [1], [2], [2]]
            ax.errorbar(*points, fmt="none", color=colour, linewidth=1)
            ax.scatter(
                *points[:2], 24, np.where(cells["holds"], colour, "white"), edgecolors=colour, zorder=3
            )
        ax.set(xlabel="DCVaR on the test paths", title=style.literal(name))
        if len(solved):
            ax.legend()
        else:
            ax.text(0.5, 0.5, "no feasible cell", ha="center", transform=ax.transAxes)
    for ax in axes[len(names) :]:
        ax.remove()
    axes[0].set_ylabel("mean")
    if not table.loc[table["status"] == "ok", "holds"].all():
        fig.supxlabel("A hollow point breaks its limit on the test paths.", fontsize=9)
    return fig
