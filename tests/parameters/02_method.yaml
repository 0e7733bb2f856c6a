bounds: NC
steps: 3
limit: 12.0
kappa: 0.9
assets: 2
