#' Compare models by cross-validation
#'
#' Score several models' predictive distributions on the same held-out rows. A model that fails is reported as
#' such, and the others go on.
#'
#' The models share one response. Some may take its `log`, `log1p`, `log2`, `log10` or `sqrt`, and all are
#' then scored on its own scale. Censored responses are refused.
#'
#' @param models A formula, or a list of them, whose names label the result. Beside at least one formula, the
#'   list may hold named functions `function(train, test, tau)` that return quantiles as rows by levels.
#' @param data A data frame. Rows without a response are left out.
#' @param ... Options of [iqbart()] for all the formulas.
#' @param options Options for single models, such as `list(small = list(ntree = 20))`.
#' @param weights Case weights, evaluated in `data`, for the formulas' fits and for all the scores.
#' @param folds A number of random folds, or each row's fold, as for grouped data. It is evaluated in `data`.
#' @param level The probability of the central interval that is scored.
#' @param seed A whole number, for the folds and the fits. By default it is drawn from R's generator.
#' @return A data frame that [plots][plot.iq_result], with a row for each `model`: `crps`, `interval_score`,
#'   `coverage`, `time` (seconds for a fold) and `crps_gap`, each with its standard error `_se`; `n`, the rows
#'   scored; and `status` and `message`. `crps_gap` is the CRPS less the best model's, paired by row, so its
#'   standard error is the one by which to judge a difference.
#' @examplesIf reticulate::py_module_available("iqbart")
#' iq_compare(
#'   list(plain = dist ~ speed, root = sqrt(dist) ~ speed), cars,
#'   folds = 2, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1
#' )
#' @export
iq_compare <- function(models, data, ..., options = NULL, weights = NULL, folds = 5, level = 0.9,
                       seed = NULL) {
  models <- labelled_models(models)
  if (!is.data.frame(data)) fail("`data` must be a data frame.")
  if (sum(names(options) %in% names(models)) < length(options) || !all(vapply(options, is.list, NA))) {
    fail("`options` must give lists under the models' names: ", toString(names(models)), ".")
  }
  data <- as.data.frame(data)
  formulas <- Filter(Negate(is.function), models)
  response <- common_response(formulas)
  y <- evaluate(response, data, environment(formulas[[1]]))
  weights <- read_weights(substitute(weights), data, parent.frame())
  folds <- evaluate(substitute(folds), data, parent.frame())
  kept <- scored_rows(y, weights, folds, nrow(data))
  seed <- draw_seed(seed)
  if (length(folds) > 1) folds <- folds[kept]
  plan <- ask_python("plan", list(folds = folds, rows = sum(kept), level = level, seed = seed))

  shared <- utils::modifyList(list(seed = seed, verbose = FALSE), python_options(...))
  results <- Map(function(model, label) {
    own <- utils::modifyList(shared, do.call(python_options, as.list(options[[label]])))
    if (!is.function(model)) model <- formula_model(model, response, own)
    held_out(model, take_table(data, kept), weights[kept], plan, label %in% names(formulas))
  }, models, names(models))
  rows <- data.frame(y = as.double(unclass(y))[kept], fold = plan$fold)
  rows$weight <- weights[kept]
  reply <- ask_python("compared", list(
    rows = rows, results = results, level = level, response = deparse1(response)
  ))
  result(reply$table, "iq_compare", text = reply$text, whole = reply$table)
}

labelled_models <- function(models) {
  if (inherits(models, "formula")) models <- list(models)
  is_formula <- vapply(models, function(model) inherits(model, "formula") && length(model) == 3, NA)
  labels <- if (is.null(names(models))) character(length(models)) else names(models)
  if (!any(is_formula) || !all(is_formula | (vapply(models, is.function, NA) & nzchar(labels)))) {
    fail("`models` must be a list of formulas, and perhaps of named functions. For a fit, give formula(fit).")
  }
  labels[!nzchar(labels)] <- vapply(models[!nzchar(labels)], deparse1, "")
  if (anyDuplicated(labels)) fail("Two models are labelled ", labels[anyDuplicated(labels)], ". Name them.")
  stats::setNames(as.list(models), labels)
}

inverses <- list(
  log = exp, log1p = expm1, log2 = function(y) 2^y, log10 = function(y) 10^y, sqrt = function(y) pmax(y, 0)^2
)

common_response <- function(formulas) {
  responses <- unique(lapply(formulas, function(formula) ungrouped(formula[[2]])))
  if (length(responses) > 1) {
    undone <- function(y) if (called(y) %in% names(inverses) && length(y) == 2) y[[2]] else y
    responses <- unique(lapply(responses, undone))
  }
  if (length(responses) > 1) {
    fail("The models must share a response. Some may take its ", toString(names(inverses)), ".")
  }
  plain_response(responses[[1]], environment(formulas[[1]]))
}

scored_rows <- function(y, weights, folds, rows) {
  if (inherits(y, "Surv")) {
    fail("Scores need every response in full, so censored times are refused. Use iq_calibration() instead.")
  }
  if (NCOL(y) > 1 || NROW(y) != rows) fail("The models need one response, with a value for each row.")
  if (!is.logical(y)) check_numbers(y, "The response")
  if (!length(folds) %in% c(1, rows)) fail("`folds` must be a number, or give each row of `data` its fold.")
  !is.na(c(y)) & has_weight(weights, rows)
}

has_weight <- function(weights, rows) {
  if (is.null(weights)) {
    return(TRUE)
  }
  if (length(weights) != rows || !isTRUE(all(weights >= 0))) {
    fail("weights must be numbers of 0 or more, one for each row.")
  }
  weights > 0
}

formula_model <- function(formula, response, options) {
  own <- ungrouped(formula[[2]])
  back <- if (identical(own, response)) identity else inverses[[called(own)]]
  function(train, test, tau, weights) {
    fit <- do.call(iqbart, c(list(formula, quote(train), weights = weights), options))
    back(predict.iqbart(fit, test, tau, method = "predictive"))
  }
}

held_out <- function(model, data, weights, plan, takes_weights) {
  quantiles <- matrix(NA_real_, nrow(data), length(plan$tau))
  seconds <- numeric()
  tryCatch({
    for (fold in sort(unique(plan$fold))) {
      out <- plan$fold == fold
      start <- proc.time()[["elapsed"]]
      arguments <- list(quote(take_table(data, !out)), quote(take_table(data, out)), plan$tau)
      values <- as.matrix(do.call(model, c(arguments, if (takes_weights) list(weights[!out]))))
      if (!identical(dim(values), c(sum(out), length(plan$tau))) || !all(is.finite(values))) {
        fail("A model must return finite quantiles, as a matrix of test rows by levels.")
      }
      quantiles[out, ] <- values
      seconds <- c(seconds, proc.time()[["elapsed"]] - start)
    }
    list(quantiles = as.data.frame(quantiles), seconds = seconds)
  }, error = function(error) list(error = conditionMessage(error)))
}

#' @export
print.iq_compare <- function(x, ...) {
  # The text describes the whole table, as it was made.
  if (!identical(c(x), c(attr(x, "about")$whole))) {
    return(NextMethod())
  }
  writeLines(attr(x, "about")$text)
  invisible(x)
}

compare_picture <- function(x, about) {
  if (!any(x$status == "ok")) fail("Every model failed, so there is nothing to plot.")
  at <- rev(seq_len(nrow(x)))
  labels <- ifelse(x$status == "ok", x$model, paste0(x$model, " (", x$status, ")"))
  picture(list(
    layer("guide", 0, c(0.5, nrow(x) + 0.5)),
    layer("segment", x$crps_gap - 2 * x$crps_gap_se, at, x2 = x$crps_gap + 2 * x$crps_gap_se, y2 = at),
    layer("dots", x$crps_gap, at)
  ), "CRPS less the best model's", "", "Bars of two standard errors, paired by row", yticks = rev(labels))
}
