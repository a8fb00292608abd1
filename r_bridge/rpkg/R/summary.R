#' @export
print.iqbart <- function(x, ...) {
  cat("IQ-BART fit\n\nCall:\n", paste(utils::head(deparse(x$call), 10), collapse = "\n"), "\n\n", sep = "")
  counts <- c(
    Rows = x$nobs, Predictors = length(x$predictors), Trees = x$options$ntree, Draws = x$ndpost,
    Chains = x$options$nchain
  )
  cat(paste0(names(counts), ": ", counts, collapse = "  "), "\n", sep = "")
  if (!is.null(x$na.action)) cat("(", stats::naprint(x$na.action), ")\n", sep = "")
  invisible(x)
}

# Looking at the structure must not compute the fields that are left until first use.
#' @importFrom utils str
#' @export
str.iqbart <- function(object, ...) str(unclass(object), ...)

#' @importFrom stats nobs
#' @export
nobs.iqbart <- function(object, ...) object$nobs

#' @importFrom stats formula
#' @export
formula.iqbart <- function(x, ...) stats::formula(x$terms)

#' Summarise an IQ-BART fit
#'
#' The rows used, the chains' mixing, in-sample calibration and the leading predictors.
#'
#' @inheritParams predict.iqbart
#' @return A list of class `summary.iqbart`, which prints as the Python package's summary does:
#' \item{text}{What is printed.}
#' \item{facts}{The rows, trees, draws and learning rate, as a named character vector.}
#' \item{acceptance}{The share of the sampler's proposals accepted, by move.}
#' \item{mixing, advice}{R-hat, effective sample size and Monte Carlo error of quantiles at a few rows, and
#'   what they mean.}
#' \item{calibration}{The share of responses below each fitted quantile.}
#' \item{importance}{How far the quantiles move when each predictor is shuffled, largest first.}
#'
#' With several responses, a list of these by response.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ wt + hp, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 2, seed = 1)
#' summary(fit)$importance
#' @export
summary.iqbart <- function(object, ...) {
  check_unused(...)
  parts <- lapply(ask(object, "summary"), function(part) {
    part$facts <- unlist(part$facts)
    structure(part, class = "summary.iqbart")
  })
  if (is_multivariate(object)) parts else parts[[1]]
}

#' @export
print.summary.iqbart <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}
