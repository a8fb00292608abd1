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
#' Reports how the data were read, which predictors matter, how well the quantiles are calibrated on the
#' training rows, and whether the chains have converged. Start at the line "Checks", which says whether
#' anything needs attention.
#'
#' @inheritParams predict.iqbart
#' @return A list of class `summary.iqbart`. With several responses, there is one such list for each.
#' \item{text}{The printed report.}
#' \item{facts}{A named character vector that describes the rows, the response, the trees, the draws and the
#'   learning rate.}
#' \item{acceptance}{The share of the sampler's proposals that were accepted, for each kind of move.}
#' \item{mixing}{R-hat, the effective sample size and the Monte Carlo error of quantiles at a few rows.}
#' \item{advice}{What those diagnostics mean, and which settings to raise.}
#' \item{calibration}{The share of the training responses below each fitted quantile.}
#' \item{importance}{The table of [iq_importance()].}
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
