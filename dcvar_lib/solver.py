"""Problem in, solution out: static baselines, training, calibration and a test on unseen paths."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from dcvar_lib import checks
from dcvar_lib.checks import Array
from dcvar_lib.progress import job
from dcvar_lib.solution import NETWORK, Solution
from dcvar_lib.training import calibration, evaluation, loop
from dcvar_lib.training.feasibility import blame
from dcvar_lib.training.goal import Goal
from dcvar_lib.training.penalties import ExactPenalty, Multipliers, Penalty
from dcvar_lib.training.settings import Sizes, Training
from dcvar_lib.training.static import Programme
from dcvar_lib.training.task import Policy, Problem, Task, check_tails, stream


def solve(
    problem: Problem,
    seed: int = 0,
    *,
    route: str | None = None,
    training: Training | None = None,
    device: str = "cpu",
    progress: bool = True,
    cache: bool = False,
) -> Solution:
    """Maximise the expected reward of an :class:`Allocation` or :class:`Underwriting` under its limits.

    The policy is trained, moved onto its limits and tested, each on paths of its own. If it does no
    better than the static policy it is compared with, the solution takes the static decisions.

    :param seed: fixes every random number; the same seed gives the same solution.
    :param route: `"tuned"` (a compiled roll-out on wealth and step, for independent returns),
        `"recurrent"` (a network called on each path) or `"paper"` (the same, trained by Algorithm 1).
        The default is the fastest that is valid for the problem.
    :param training: sizes, if not the defaults.
    :param device: the torch device of the `"recurrent"` and `"paper"` routes.
    :param progress: whether to show a progress bar.
    :param cache: whether to keep the solution on disk, so that the same call returns it at once. The
        folder is `$DCVAR_CACHE`, or else `_build/cache`. A problem with a `utility` is never kept.
    :raises InfeasibleError: if no policy is found that meets the limits.

    >>> import dcvar_lib as dl
    >>> market = dl.BlackScholes(drift=[0.08], vol=[0.2], rate=0.02, steps=4)
    >>> quick = dl.Training(iterations=200, calibration_paths=100_000, test_paths=100_000)
    >>> table = dl.solve(dl.Allocation(market, limit=20), training=quick, progress=False).summary()
    >>> bool(table.loc["network", "mean"] > table.loc["constant-mix", "mean"])
    True
    """
    if not hasattr(problem, "_task"):
        raise ValueError(f"problem must be an Allocation or an Underwriting, got {type(problem).__name__}")
    if cache:
        from dcvar_lib.io.cache import solved  # which wraps this function

        return solved(problem, seed, route=route, training=training, device=device, progress=progress)
    try:
        torch.empty(0, device=device)
    except (AssertionError, RuntimeError, TypeError) as error:
        raise ValueError(f"device {device!r} is not available to torch: {error}") from None
    goal = problem._goal()
    task = problem._task(route, training, checks.whole("seed", seed, least=0), device)
    check_tails(task.sizes, goal)
    # BLAS threads only get in the way of products this small, and would make sums depend on their number.
    with job("baselines", task.sizes.iterations, progress) as bar, threadpool_limits(1, user_api="blas"):
        sample = list(task.sample("train", task.sizes.train_paths))
        programmes = {name: Programme(family, goal, sample) for name, family in task.families().items()}
        statics = {name: each.best(np.array(goal.limits)) for name, each in programmes.items()}
        first = next(iter(statics))
        task = task.around(statics[first].decisions)
        readings = {}
        for name, programme in programmes.items():
            statics[name], readings[name] = calibration.calibrate_static(programme, statics[name], task)
        if any(
            limit < 0 for each, limit in zip(goal.risks, goal.limits, strict=True) if each.measure != "cvar"
        ):
            raise blame(programmes[first], [readings[first]])

        bar.stage("training")
        task = task.around(statics[first].decisions)
        penalty = penalty_for(task, goal, statics[first].multipliers, seed)
        policy, history = fit(task, goal, penalty, seed, bar.advance)

        bar.stage("calibrating")
        multipliers = penalty.multipliers
        batch = task.batch(loop.EPOCH * task.sizes.batch, stream(seed, "batches", 1))
        with torch.enable_grad(), torch_threads(policy):
            reading = calibration.calibrate_network(policy, task, goal, multipliers, batch)
        if statics[first].feasible:
            reading = calibration.retreat(policy, task, goal, reading)
        elif reading.over.any():
            raise blame(programmes[first], [readings[first], reading])
        gain = reading.objective - readings[first].objective
        static = statics[first].feasible and (reading.over.any() or gain <= 1e-6 * abs(reading.objective))
        if static:
            policy.retreat.fill_(1)
            multipliers = statics[first].multipliers

        bar.stage("testing")
        solution = Solution(
            problem=problem,
            seed=int(seed),
            route=task.route,
            static=bool(static),
            baselines={name: each.decisions for name, each in statics.items()},
            multipliers=np.where(multipliers > 1e-4, multipliers, 0.0),
            history=history,
            _tensors={name: tensor.cpu().numpy() for name, tensor in policy.state_dict().items()},
        )
        rules = {NETWORK: evaluation.network_rule(policy)}
        rules |= {
            name: evaluation.static_rule(programmes[name].family, statics[name].decisions) for name in statics
        }
        outcomes = evaluation.roll(rules, task.sample("test", task.sizes.test_paths), goal.dates)
        summary, limits = evaluation.tables(outcomes, goal)
        summary = evaluation.with_accounts(summary, task, policy, solution.baselines, "test")
    return replace(solution, _summary=summary, _limits=limits)


def penalty_for(task: Task, goal: Goal, prices: Array, seed: int) -> Penalty:
    """The route's penalty. `prices` are the multipliers of the static policy.

    In Algorithm 1, η cannot travel far, so its start decides which policy is found. The floor -η is raised
    notch by notch, for as long as a short training from there ends better than from the notch below.
    """
    if task.route != "paper":
        return Multipliers(goal, prices)
    recipe, sizes = task.recipe, task.sizes
    batch = min(max(sizes.batch // 4, round(25 / goal.rarest)), sizes.batch)
    pilot = replace(sizes, iterations=max(sizes.iterations // 8, 1), batch=batch)
    chosen, best = recipe.lifts[0], -np.inf
    for lift in recipe.lifts if len(recipe.lifts) > 1 else ():
        policy, _ = fit(task, goal, ExactPenalty(goal, recipe, lift), seed, sizes=pilot)
        reading = calibration.read(evaluation.network_rule(policy), task, goal, "train")
        score = reading.objective - prices @ np.maximum(reading.risks - goal.limits, 0)
        if score <= best:
            break
        chosen, best = lift, score
    return ExactPenalty(goal, recipe, chosen)


def fit(
    task: Task,
    goal: Goal,
    penalty: Penalty,
    seed: int,
    advance: Callable[[int], object] = lambda done: None,
    sizes: Sizes | None = None,
) -> tuple[Policy, pd.DataFrame]:
    """Train a new policy for a task: to the task's sizes, or as a rough trial to other `sizes`."""
    policy = task.policy()
    retarget = None if task.fresh or sizes else partial(calibration.targets, policy, task, goal)
    with torch.enable_grad(), torch_threads(policy):
        updates = loop.updates(task, goal, policy, penalty, stream(seed, "batches"), retarget, sizes)
        history = loop.history(updates, advance)
    return policy.eval(), history


@contextmanager
def torch_threads(policy: Policy) -> Iterator[None]:
    """Beside a compiled roll-out, torch's idle threads would spin on the kernels' cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1 if policy.compiled else threads)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
