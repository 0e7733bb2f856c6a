"""The paper's route on all nine cells of Table 1, which takes too long for every build of the book.

`python -m dcvar_lib.paper.recorded` runs it and rewrites `recorded.csv` beside this file.
"""

import platform
import time
from pathlib import Path

import pandas as pd
import torch

from dcvar_lib.paper import market_published as published
from dcvar_lib.solution import NETWORK
from dcvar_lib.solver import solve

FILE = Path(__file__).with_suffix(".csv")


def recorded() -> pd.DataFrame:
    return pd.read_csv(FILE, index_col=["bounds", "steps"])


def record() -> None:
    rows = []
    for steps in published.STEPS:
        for bounds in published.BOUNDS:
            start = time.process_time()
            solution = solve(published.problem(bounds, steps), seed=0, route="paper")
            cost = {"cpu_seconds": round(time.process_time() - start), "threads": torch.get_num_threads()}
            stamp = {
                "date": time.strftime("%Y-%m-%d"),
                "machine": platform.machine(),
                "torch": torch.__version__,
            }
            figures = solution.summary().loc[NETWORK].to_dict() | {"static": solution.static}
            rows.append({"bounds": bounds, "steps": steps, **figures, **cost, **stamp})
            print(bounds, steps, solution, flush=True)
    pd.DataFrame(rows).to_csv(FILE, index=False)


if __name__ == "__main__":
    record()
