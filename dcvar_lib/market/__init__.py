"""Self-financing portfolios: simulators, policies and the exact optimum."""
