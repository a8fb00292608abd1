# nolint start: object_name_linter. These are methods of generics that lintr does not see.

#' Estimated marginal means
#'
#' `emmeans::emmeans(fit, ...)` works from the posterior draws of the conditional mean on its reference grid.
#' Add `tau = 0.9` for a quantile instead. Grouping variables are not in the grid, so its rows describe the
#' population of groups. emmeans forms its intervals from the posterior means and covariances.
#'
#' Contrasts from emmeans are plain posterior contrasts, which the prior shrinks towards zero. Those of
#' [iq_comparisons()] are corrected for that, and are the ones to report as effects.
#'
#' @param object A fit from [iqbart()], with one response.
#' @param tau One quantile level. By default the mean is used, or the fit's `fixed.tau`.
#' @param data,trms,xlev,grid,... Passed by emmeans, which reads the further arguments itself.
#' @return What emmeans needs; see its vignette "xtending".
#' @examplesIf reticulate::py_module_available("iqbart") && requireNamespace("emmeans", quietly = TRUE)
#' fit <- iqbart(breaks ~ wool + tension, warpbreaks, ntree = 20, ndpost = 100, nchain = 1, seed = 1)
#' emmeans::emmeans(fit, "tension", tau = 0.9)
#' @exportS3Method emmeans::emm_basis
emm_basis.iqbart <- function(object, trms, xlev, grid, tau = NULL, ...) {
  if (is.null(tau)) tau <- object$options$fixed_tau
  if (length(tau) > 1) fail("emmeans takes one quantile level at a time. Give it as `tau`.")
  draws <- matrix(ask(object, "draws", list(x = new_predictors(object, grid), tau = tau)), ncol = nrow(grid))
  list(
    X = diag(nrow(grid)), bhat = colMeans(draws), nbasis = matrix(NA), V = stats::cov(draws),
    dffun = function(k, dfargs) Inf, dfargs = list(), misc = list()
  )
}

#' @rdname emm_basis.iqbart
#' @exportS3Method emmeans::recover_data
recover_data.iqbart <- function(object, data = NULL, ...) {
  if (is_multivariate(object)) {
    return("emmeans needs a fit with one response.")
  }
  variables <- setdiff(object$variables, optional_variables(object))
  weights <- if (is.null(data)) object$weights
  if (is.null(data)) data <- list2DF(c(inputs_of(object), object$model)[variables], nrow(object$model))
  labels <- label_variables(object, recipes(object, inputs_of(object)))
  terms <- lapply(variables, as.name)
  terms[variables %in% labels] <- lapply(terms[variables %in% labels], function(name) call("factor", name))
  # emmeans takes any function on the left for a transformation that it can undo.
  is_number <- is.numeric(object$model[[1]]) && !is.object(object$model[[1]])
  formula <- call("~", if (is_number) object$terms[[2]] else quote(y), sum_of(terms))
  trms <- stats::delete.response(stats::terms(stats::as.formula(formula, environment(object$terms))))
  found <- emmeans::recover_data(call("iqbart", formula), trms, NULL, data = data)
  if (length(variables) > 0) found[["(weights)"]] <- weights[stats::complete.cases(data)]
  found
}
# nolint end
