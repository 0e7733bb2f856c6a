limit: 15.0
kappa: 0.95
assets: 5
all_steps: [2]
bounds: RC
steps: 3
route: paper
