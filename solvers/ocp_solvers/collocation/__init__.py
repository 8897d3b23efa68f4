"""Direct collocation: a pyomo.dae model, solved by IPOPT on a mesh refined until the answer checks out."""
