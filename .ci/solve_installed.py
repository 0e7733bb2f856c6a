"""Solve, save and load a small problem with an installed dcvar_lib, and none of its extras."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import dcvar_lib as dl

assert Path(dl.__file__).is_relative_to(sys.prefix), f"imported {dl.__file__}, not the installed library"
assert all(getattr(dl, name) for name in dl.__all__)

market = dl.BlackScholes(drift=[0.08], vol=[0.2], corr=[[1]], rate=0.02, horizon=1.0, steps=2)
problem = dl.Allocation(market, wealth=100, limit=15, kappa=0.95, bounds=dl.Bounds.long_only())
solution = dl.solve(problem, seed=0, progress=False)
print(solution.summary())

with tempfile.TemporaryDirectory() as folder:
    solution.save(Path(folder, "solution"))
    policy = dl.load(Path(folder, "solution")).policy

# Two half-years, simulated here so that the check owes nothing to the library's own evaluation.
rng = np.random.default_rng(1)
wealth, prices = np.full(200_000, 100.0), np.ones((200_000, 1))
for step in range(2):
    returns = np.exp(0.5 * (0.08 - 0.2**2 / 2) + 0.2 * np.sqrt(0.5) * rng.standard_normal(prices.shape))
    weights = policy.weights(step, wealth, prices)
    wealth, prices = wealth * (weights[:, 0] * np.exp(0.01) + weights[:, 1] * returns[:, 0]), prices * returns
assert wealth.mean() > 104, wealth.mean()  # cash gives 102.02
assert 14.5 < dl.dcvar(-wealth, 0.95) < 15.3, dl.dcvar(-wealth, 0.95)
