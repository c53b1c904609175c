"""Linear maps from curves to the coefficients that are modelled."""
