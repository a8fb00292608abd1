#' Simulate responses from an IQ-BART fit
#'
#' Draw new responses from the posterior predictive distribution.
#'
#' @inheritParams predict.iqbart
#' @param nsim The number of draws for each row.
#' @param seed A whole number, which gives the same draws as that seed in Python. By default it is drawn from
#'   R's generator.
#' @return A data frame with a column for each simulation, named `sim_1`, `sim_2` and so on. The seed is kept
#'   as an attribute. With several responses, each column is a matrix of rows by responses, drawn jointly.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' simulate(fit, nsim = 3, newdata = data.frame(speed = c(10, 20)))
#' @importFrom stats simulate
#' @export
simulate.iqbart <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  check_unused(...)
  x <- new_predictors(object, newdata)
  seed <- draw_seed(seed)
  values <- ask(object, "predict", list(x = x, what = "sample", options = list(size = nsim, seed = seed)))
  rownames(values) <- rownames(x)
  if (is.null(newdata)) values <- stats::napredict(object$na.action, values)
  columns <- lapply(seq_len(nsim), function(i) {
    if (is_multivariate(object)) {
      matrix(values[, i, ], ncol = length(object$response), dimnames = list(NULL, object$response))
    } else {
      unname(values[, i])
    }
  })
  structure(
    columns,
    names = paste0("sim_", seq_len(nsim)), row.names = as.character(rownames(values)),
    class = "data.frame", seed = seed
  )
}
