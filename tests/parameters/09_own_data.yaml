limit: 10.0
kappa: 0.9
steps: 2
holdout: 0.5
seed: 1
cost: 0.002
