# nolint start: object_name_linter. These are methods of generics that lintr does not see.

#' Draws for the posterior package
#'
#' Posterior draws of conditional quantiles, by chain, for the diagnostics and summaries of the posterior
#' package. `as_draws_array()`, `as_draws_df()`, `as_draws_matrix()`, `as_draws_list()` and `as_draws_rvars()`
#' take the same arguments.
#'
#' @param x A fit from [iqbart()], with one response.
#' @param newdata The rows. By default, the training rows that [summary.iqbart()] checks, 20 at most.
#' @param tau Quantile levels. By default 0.1, 0.5 and 0.9, or some of the fit's `fixed.tau`.
#' @param ... Not used; an unknown argument is an error.
#' @return A `draws_array` with a variable for each row and quantile level, named like `q[3,tau0.5]`. The
#'   first index is the row's number in `newdata`, or among the training rows used. The chains are cut to the
#'   length of the shortest.
#' @examplesIf reticulate::py_module_available("iqbart") && requireNamespace("posterior", quietly = TRUE)
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 2, seed = 1)
#' posterior::as_draws(fit, data.frame(speed = 15), tau = 0.5)
#' @exportS3Method posterior::as_draws
as_draws.iqbart <- function(x, newdata = NULL, tau = NULL, ...) {
  check_unused(...)
  check_single(x, "as_draws()")
  reply <- ask(x, "chains", list(x = if (!is.null(newdata)) new_predictors(x, newdata), tau = tau))
  # With "tau" in the label, posterior can't mistake a quantile level for a position.
  variables <- sprintf("q[%d,tau%s]", reply$rows + 1, rep(reply$tau, each = length(reply$rows)))
  shape <- c(dim(reply$draws)[1:2], length(variables))
  posterior::as_draws_array(array(reply$draws, shape, list(NULL, NULL, variables)))
}

#' @exportS3Method posterior::as_draws_array
as_draws_array.iqbart <- function(x, ...) posterior::as_draws_array(as_draws.iqbart(x, ...))

#' @exportS3Method posterior::as_draws_df
as_draws_df.iqbart <- function(x, ...) posterior::as_draws_df(as_draws.iqbart(x, ...))

#' @exportS3Method posterior::as_draws_matrix
as_draws_matrix.iqbart <- function(x, ...) posterior::as_draws_matrix(as_draws.iqbart(x, ...))

#' @exportS3Method posterior::as_draws_list
as_draws_list.iqbart <- function(x, ...) posterior::as_draws_list(as_draws.iqbart(x, ...))

#' @exportS3Method posterior::as_draws_rvars
as_draws_rvars.iqbart <- function(x, ...) posterior::as_draws_rvars(as_draws.iqbart(x, ...))
# nolint end
