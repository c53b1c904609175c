"""From whatever the user holds to curves, their grid and a table of covariates."""
