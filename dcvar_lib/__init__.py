"""Multi-period mean-DCVaR optimisation: state a problem, `solve` it, read the `Solution`."""

from importlib import import_module
from typing import Any

__version__ = "1.1.0"

# Names load on first use, so that `import dcvar_lib` and `dcvar --help` do not wait for torch.
_HOMES = {
    "var": "risk",
    "cvar": "risk",
    "dcvar": "risk",
    "Bounds": "bounds",
    "Limit": "training.limits",
    "CapitalCost": "training.limits",
    "Training": "training.settings",
    "BlackScholes": "market.black_scholes",
    "Scenarios": "market.scenarios",
    "Allocation": "market.allocation",
    "optimum": "market.optimum",
    "Optimum": "market.optimum",
    "GompertzMakeham": "insurance.mortality",
    "Factors": "insurance.factors",
    "LifeLine": "insurance.lines",
    "CasualtyLine": "insurance.lines",
    "InsuranceBook": "insurance.book",
    "InsuranceResults": "insurance.results",
    "Underwriting": "insurance.underwriting",
    "solve": "solver",
    "InfeasibleError": "training.feasibility",
    "Solution": "solution",
    "load": "io.saved",
    "History": "io.history",
    "read_history": "io.history",
    "read_scenarios": "io.scenarios",
    "read_results": "io.insurer",
    "read_life_table": "io.insurer",
    "sweep": "io.sweep",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dcvar_lib' has no attribute {name!r}")
    return getattr(import_module(f"dcvar_lib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
