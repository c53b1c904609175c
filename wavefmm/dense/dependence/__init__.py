"""The dependence between coefficients, which are sampled apart and then joined."""
