library(testthat)
library(wavefmm)

test_check("wavefmm")
