#' Simulate responses from an IQ-BART fit
#'
#' Draw new responses from the posterior predictive distribution.
#'
#' @inheritParams predict.iqbart
#' @param nsim The number of draws for each row.
#' @param seed A whole number, which gives the same draws as that seed in Python. By default it is drawn from
#'   R's generator.
#' @param re.form,use.u Which groups keep their own effects. By default all do, whereas lme4 draws new ones.
#'   `re.form = NA` or `use.u = FALSE` draws new effects in each simulation, which the rows of a group share.
#'   A formula such as `~ (1 | school)` keeps the groupings that it names.
#' @return A data frame with a column for each simulation, named `sim_1`, `sim_2` and so on. The seed is kept
#'   as an attribute. With several responses, each column is a matrix of rows by responses, drawn jointly.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' simulate(fit, nsim = 3, newdata = data.frame(speed = c(10, 20)))
#' @importFrom stats simulate
#' @export
simulate.iqbart <- function(object, nsim = 1, seed = NULL, newdata = NULL, ..., re.form = NULL, use.u = NULL,
                            allow.new.levels = TRUE, na.action = NULL) {
  check_unused(...)
  if (!is.null(use.u)) {
    check_flag(use.u, "use.u")
    if (!missing(re.form)) fail("Give `use.u` or `re.form`, not both.")
    re.form <- if (!use.u) NA
  }
  x <- asked_rows(object, newdata, re.form, allow.new.levels, na.action, hide = fresh_labels)
  seed <- draw_seed(seed)
  values <- ask(object, "predict", list(x = x, what = "sample", options = list(size = nsim, seed = seed)))
  rownames(values) <- rownames(x)
  values <- padded(values, x)
  columns <- lapply(seq_len(nsim), function(i) {
    if (is_multivariate(object)) {
      matrix(values[, i, ], ncol = length(object$response), dimnames = list(NULL, object$response))
    } else {
      as_categories(object, unname(values[, i]))
    }
  })
  structure(
    columns,
    names = paste0("sim_", seq_len(nsim)), row.names = as.character(rownames(values)),
    class = "data.frame", seed = seed
  )
}
