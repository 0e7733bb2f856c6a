kappa: 0.5
distribution: uniform
boldness: 0.9
seed: 1
---
kappa: 0.999
distribution: Student t
