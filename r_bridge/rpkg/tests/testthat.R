library(testthat)
library(iqbart)

test_check("iqbart")
