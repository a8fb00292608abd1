# nolint start: object_name_linter. These are methods of generics that lintr does not see.

#' Estimated marginal means
#'
#' `emmeans::emmeans(fit, ...)` works from the posterior draws of the conditional mean on its reference grid.
#' Add `tau = 0.9` for a quantile instead. Grouping variables are not in the grid, so its rows describe the
#' population of groups. emmeans forms its intervals from the posterior means and covariances.
#'
#' A binary or binomial response gives a probability. A count with an offset is on the log scale, as for
#' [glm()], so add `offset = 0` and `type = "response"` for rates.
#'
#' Contrasts from emmeans are plain posterior contrasts, which the prior shrinks towards zero. Those of
#' [iq_comparisons()] are corrected for that, and are the ones to report as effects.
#'
#' @param object A fit from [iqbart()], with one response.
#' @param tau One quantile level or [statistic][iq_stat]. By default the mean, or the fit's `fixed.tau`.
#' @param data,trms,xlev,grid,... Passed by emmeans, which reads the further arguments itself.
#' @return What emmeans needs; see its vignette "xtending".
#' @examplesIf reticulate::py_module_available("iqbart") && requireNamespace("emmeans", quietly = TRUE)
#' fit <- iqbart(breaks ~ wool + tension, warpbreaks, ntree = 20, ndpost = 100, nchain = 1, seed = 1)
#' emmeans::emmeans(fit, "tension", tau = 0.9)
#' @exportS3Method emmeans::emm_basis
emm_basis.iqbart <- function(object, trms, xlev, grid, tau = NULL, ...) {
  if (is.null(tau)) tau <- object$options$fixed_tau
  check_grid(object, grid, tau)
  known <- c(inputs_of(object), object$model)
  for (name in all.vars(object$specials$trials$written)) {
    if (name %in% setdiff(object$variables, names(grid))) grid[[name]] <- known[[name]][used_rows(object)][1]
  }
  draws <- ask(object, "grid_draws", list(x = new_predictors(object, grid), tau = tau))
  is_rate <- identical(object$family, "count") && length(object$specials$offsets) > 0
  if (is_rate) draws <- log(draws)
  list(
    X = diag(nrow(grid)), bhat = colMeans(draws), nbasis = matrix(NA), V = stats::cov(draws),
    dffun = function(k, dfargs) Inf, dfargs = list(),
    misc = if (is_rate) list(tran = "log", inv.lbl = "rate") else list()
  )
}

#' @rdname emm_basis.iqbart
#' @exportS3Method emmeans::recover_data
recover_data.iqbart <- function(object, data = NULL, ...) {
  if (is_multivariate(object)) {
    return("emmeans needs a fit with one response.")
  }
  terms <- grid_terms(object)
  # emmeans takes any function on the left for a transformation that it can undo.
  is_number <- is.numeric(object$model[[1]]) && !is.object(object$model[[1]])
  formula <- call("~", if (is_number) attr(object$terms, "variables")[[2]] else quote(y), sum_of(terms))
  trms <- stats::delete.response(stats::terms(stats::as.formula(formula, environment(object$terms))))
  variables <- intersect(variables_of(terms), object$variables)
  weights <- if (is.null(data)) Reduce(`*`, Filter(length, list(object$weights, object$sampling.weights)))
  if (is.null(data)) data <- list2DF(c(inputs_of(object), object$model)[variables], nrow(object$model))
  constants <- setdiff(variables_of(terms), variables)
  found <- emmeans::recover_data(call("iqbart", formula), trms, NULL, data = data, params = constants)
  if (length(variables) > 0) found[["(weights)"]] <- weights[stats::complete.cases(data)]
  found
}
# nolint end

# A term for each variable of the grid. emmeans adds an offset itself, unless that is on the log odds.
grid_terms <- function(object) {
  written <- split_bars(object$terms[[3]])$fixed
  terms <- as.list(attr(stats::terms(stats::as.formula(call("~", sum_of(c(written))))), "variables"))[-1]
  is_added <- !identical(object$family, "binomial")
  offsets <- Filter(function(term) called(term) == "offset" && is_added, object$specials$written)
  apart <- c(offsets, Filter(function(term) called(term) == "cluster", object$specials$written))
  needed <- setdiff(object$variables, optional_variables(object))
  variables <- intersect(variables_of(Filter(function(term) !list(term) %in% apart, terms)), needed)
  labels <- label_variables(object, recipes(object, inputs_of(object)))
  as_term <- function(name) if (name %in% labels) call("factor", as.name(name)) else as.name(name)
  c(lapply(variables, as_term), offsets)
}

check_grid <- function(object, grid, tau) {
  # For nuisance factors emmeans repeats the grid's first row, and then takes the model to be additive.
  if (anyDuplicated(grid) > 0) {
    fail(
      "The reference grid repeats a row. Leave out `nuisance`, `counterfactuals` and any repeats in `at`. ",
      "To average over the rows of the data, use iq_averages()."
    )
  }
  if (length(tau) > 1) fail("emmeans takes one quantile level or statistic at a time. Give it as `tau`.")
  is_allowed <- is.null(tau) || identical(tau, "mean") || (is.numeric(tau) && is.null(object$statistics))
  if (!is.null(object$specials$leaves) && !is_allowed) fail("With an offset or trials, leave out `tau`.")
}
