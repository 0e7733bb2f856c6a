limit: 15.0
kappa: 0.9
assets: 2
all_steps: [2]
bounds: LO
steps: 2
caps: [1, 3]
seeds: 2
