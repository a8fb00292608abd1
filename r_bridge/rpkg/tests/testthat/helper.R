if (Sys.getenv("IQBART_REQUIRE_R") == "1") reticulate::import("iqbart")

skip_without_python <- function() {
  testthat::skip_if_not(reticulate::py_module_available("iqbart"), "the Python package iqbart is absent")
}

small <- list(ntree = 20, nskip = 60, ndpost = 40, nchain = 2, nthread = 1, smooth = FALSE)

# iqbart() with a short chain and trees alone. The call is rebuilt so that subset and weights are evaluated as
# usual.
quick <- function(...) {
  call <- match.call(iqbart, sys.call())
  call[[1]] <- quote(iqbart)
  absent <- setdiff(names(small), names(call))
  eval(as.call(c(as.list(call), small[absent])), parent.frame())
}

make <- function(n = 150) {
  set.seed(1)
  x <- runif(n)
  g <- factor(sample(c("a", "b"), n, replace = TRUE))
  data.frame(x, g, y = 4 * x + 2 * (g == "b") + rnorm(n, sd = 0.2 + 0.5 * x))
}

# Run Python code on a CSV copy of the data, in a process that knows nothing of R, and read its `result`.
in_python <- function(code, data) {
  files <- tempfile(c("data", "script", "result"))
  on.exit(unlink(files))
  exact <- lapply(data, function(column) if (is.double(column)) sprintf("%.17g", column) else column)
  utils::write.csv(exact, files[1], row.names = FALSE)
  writeLines(c(
    "import sys, warnings, numpy, pandas", "from iqbart import iqbart", "warnings.simplefilter('ignore')",
    "data = pandas.read_csv(sys.argv[1], float_precision='round_trip')",
    "FALSE = False", paste0("small = dict(", paste(names(small), small, sep = "=", collapse = ", "), ")"),
    code, "numpy.concatenate([numpy.ravel(part, 'F') for part in result]).astype(float).tofile(sys.argv[2])"
  ), files[2])
  stopifnot(system2(reticulate::py_config()$python, shQuote(files[c(2, 1, 3)])) == 0)
  readBin(files[3], "double", file.size(files[3]) / 8)
}

# Draw a result both ways, which must neither fail nor warn, and return the data of the ggplot's layers.
drawn <- function(x) {
  testthat::skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  testthat::expect_silent(plot(x))
  figure <- ggplot2::autoplot(x)
  testthat::expect_silent(print(figure))
  ggplot2::ggplot_build(figure)$data
}
