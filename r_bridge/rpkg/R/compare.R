#' Compare models by cross-validation
#'
#' Score several models' predictive distributions on the same held-out rows. A model that fails is reported as
#' such, and the others go on.
#'
#' The models share one response. Some may take its `log`, `log1p`, `log2`, `log10` or `sqrt`, and all are
#' then scored on its own scale. Censored times are scored as by [iq_score()].
#'
#' @param models A formula, or a list of them, whose names label the result. Beside at least one formula, the
#'   list may hold named functions `function(train, test, tau)` that return quantiles as rows by tau.
#' @param data A data frame or a survey design. Rows without a response are left out.
#' @param ... Options of [iqbart()] for all the formulas.
#' @param options Options for single models, such as `list(small = list(ntree = 20))`.
#' @param weights,sampling.weights As in [iqbart()], for the formulas' fits and for all the scores. Random
#'   folds keep clusters and duplicates together.
#' @param folds A number of random folds, a column's name, or a label for each row, evaluated in `data`. Rows
#'   with one label are held out together. A column named in quotes is dealt at random into 10 folds if it has
#'   more than 50 labels. Standard errors are clustered if the groups of a grouped term are held out whole, or
#'   if the column named in quotes has more than 10 labels.
#' @param horizon For censored times, where scoring stops. See [iq_score()].
#' @param level The coverage of the central interval that is scored.
#' @param seed A whole number, for the folds and the fits. By default it is drawn from R's generator.
#' @return A data frame that [plots][plot.iq_result], with a row for each `model`: `crps`, `interval_score`,
#'   `coverage`, `time` (seconds for a fold) and `crps_gap`, each with its standard error `_se`; `n`, the rows
#'   scored; and `status` and `message`. `crps_gap` is the CRPS less the best model's, paired by row, so its
#'   standard error is the one by which to judge a difference. Censored times add `concordance`. The attribute
#'   `held_out` is `"rows"` or `"groups"`, and the attribute `horizon` is the one used.
#' @examplesIf reticulate::py_module_available("iqbart")
#' iq_compare(
#'   list(plain = dist ~ speed, root = sqrt(dist) ~ speed), cars,
#'   folds = 2, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1
#' )
#' @export
iq_compare <- function(models, data, ..., options = NULL, weights = NULL, folds = 5, level = 0.9,
                       seed = NULL, horizon = NULL, sampling.weights = NULL) {
  if ("sampling_weights" %in% dots_names(...)) {
    return(eval(with_dotted_sampling(match.call()), parent.frame()))
  }
  models <- labelled_models(models)
  sample <- read_sample(data, substitute(sampling.weights), parent.frame())
  data <- sample$data
  check_contest(models, data, options)
  data <- as.data.frame(data)
  formulas <- Filter(Negate(is.function), models)
  response <- common_response(formulas)
  y <- checking_status(evaluate(response, data, environment(formulas[[1]])))
  weights <- read_weights(substitute(weights), data, parent.frame())
  folds <- evaluate(substitute(folds), data, parent.frame())
  column <- if (is.character(folds) && length(folds) == 1) folds
  if (!is.null(column)) folds <- fold_column(data, column)
  categories <- if (is.character(y) || is.factor(y)) levels(factor(y))
  y <- coded(y, categories)
  kept <- scored_rows(y, weights, folds, nrow(data)) & has_weight(sample$sampling$weights, nrow(data))
  data <- take_table(data, kept)
  weighting <- list(weights = weights[kept], sampling.weights = take_rows(sample$sampling, kept))
  seed <- draw_seed(seed)
  if (length(folds) > 1) folds <- folds[kept]
  shared <- utils::modifyList(list(seed = seed, verbose = FALSE), python_options(...))
  plan <- ask_python("plan", list(
    folds = folds, rows = sum(kept), level = level, seed = seed, column = column,
    groupings = grouping_labels(formulas, data), models = model_rows(formulas, data, weighting),
    copies = shared$copies
  ))
  results <- Map(function(model, label) {
    own <- utils::modifyList(shared, do.call(python_options, as.list(options[[label]])))
    if (!is.function(model)) model <- formula_model(model, response, own)
    held_out(model, data, if (label %in% names(formulas)) weighting, plan, categories)
  }, models, names(models))
  rows <- if (inherits(y, "Surv")) surv_columns(y) else data.frame(y = as.double(unclass(y)))
  rows <- cbind(rows[kept, , drop = FALSE], fold = plan$fold)
  rows$cluster <- plan$cluster
  reply <- ask_python("compared", list(
    rows = rows, results = results, level = level, note = plan$note, horizon = horizon, units = plan$units,
    response = sub("^survival::", "", deparse1(response))
  ))
  table <- result(reply$table, "iq_compare", text = reply$text, whole = reply$table)
  structure(table, held_out = reply$held_out, horizon = reply$horizon)
}

check_contest <- function(models, data, options) {
  if (!is.data.frame(data)) fail("`data` must be a data frame.")
  if (sum(names(options) %in% names(models)) < length(options) || !all(vapply(options, is.list, NA))) {
    fail("`options` must give lists under the models' names: ", toString(names(models)), ".")
  }
}

# Each formula's rows, from which Python finds those that must be held out together.
model_rows <- function(formulas, data, weighting) {
  # A formula that cannot be read fails later, and is then reported beside the others.
  read <- function(formula) {
    python_rows(read_model(formula, data, NULL, weighting$weights, NULL, weighting$sampling.weights))
  }
  quietly <- function(formula) tryCatch(suppressWarnings(read(formula)), error = function(error) NULL)
  Filter(Negate(is.null), lapply(formulas, quietly))
}

fold_column <- function(data, name) {
  if (!name %in% names(data)) fail("`folds` names \"", name, "\", which is not a column of `data`.")
  plain_vector(data[[name]], name)
}

# A number for each row's group, for each grouping of the formulas' grouped terms.
grouping_labels <- function(formulas, data) {
  found <- list()
  for (formula in formulas) {
    # A formula that cannot be read fails later, and is then reported beside the others.
    found <- utils::modifyList(found, tryCatch(groups_in(formula, data), error = function(error) list()))
  }
  if (length(found) > 0) list2DF(found)
}

groups_in <- function(formula, data) {
  bars <- lapply(split_bars(formula[[3]])$bars, read_bar)
  variables <- do.call(c, lapply(bars, `[[`, "variables"))
  values <- lapply(variables, function(term) as.integer(factor(evaluate(term, data, environment(formula)))))
  names(values) <- vapply(variables, column_name, "")
  lapply(groupings_of(bars), function(grouping) {
    parts <- values[grouping$columns]
    labels <- do.call(paste, unname(parts))
    replace(match(labels, labels), !stats::complete.cases(list2DF(parts)), NA)
  })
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

# A response without its log or root, and the function that undoes that. In Surv() it applies to the time.
untransformed <- function(y) {
  if (called(y) %in% names(inverses) && length(y) == 2) {
    return(list(response = y[[2]], back = inverses[[called(y)]]))
  }
  if (called(y) != "Surv" || length(y) != 3 || !is.null(names(y))) {
    return(list(response = y, back = identity))
  }
  time <- untransformed(y[[2]])
  y[[2]] <- time$response
  list(response = y, back = time$back)
}

written_response <- function(formula) {
  response <- split_trials(formula[[2]])$response
  if (called(response) == "Surv") response[[1]] <- quote(survival::Surv)
  response
}

common_response <- function(formulas) {
  responses <- unique(lapply(formulas, written_response))
  if (length(responses) > 1) responses <- unique(lapply(responses, function(y) untransformed(y)$response))
  if (length(responses) > 1) {
    fail("The models must share a response. Some may take its ", toString(names(inverses)), ".")
  }
  plain_response(responses[[1]], environment(formulas[[1]]))
}

scored_rows <- function(y, weights, folds, rows) {
  if (inherits(y, "Surv")) y <- ifelse(stats::complete.cases(y), surv_columns(y)$y, NA)
  if (NCOL(y) > 1 || NROW(y) != rows) fail("The models need one response, with a value for each row.")
  if (!is.logical(y)) check_numbers(y, "The response")
  if (!length(folds) %in% c(1, rows)) {
    fail("`folds` must be a number or a column's name, or give each row of `data` its fold.")
  }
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
  own <- written_response(formula)
  back <- if (identical(own, response)) identity else untransformed(own)$back
  # As EXPECTED in iqbart/_validation/cross_validation.py.
  expected <- function(w) {
    pattern <- "^Follow-up is too short|^Left censoring hides|Each is predicted as a random| beyond the bound"
    if (grepl(pattern, conditionMessage(w))) invokeRestart("muffleWarning")
  }
  function(train, test, tau, weighting) {
    fit <- do.call(iqbart, c(list(formula, quote(train)), weighting, options))
    back(withCallingHandlers(predict.iqbart(fit, test, tau, method = "predictive"), warning = expected))
  }
}

# Only the formulas are given a `weighting`.
held_out <- function(model, data, weighting, plan, categories) {
  quantiles <- matrix(NA_real_, nrow(data), length(plan$tau))
  seconds <- numeric()
  tryCatch({
    for (fold in sort(unique(plan$fold))) {
      out <- plan$fold == fold
      start <- proc.time()[["elapsed"]]
      arguments <- list(quote(take_table(data, !out)), quote(take_table(data, out)), plan$tau)
      if (!is.null(weighting)) arguments <- c(arguments, list(lapply(weighting, take_rows, !out)))
      values <- coded(as.matrix(do.call(model, arguments)), categories)
      if (!identical(dim(values), c(sum(out), length(plan$tau))) || !all(is.finite(values))) {
        fail("A model must return finite quantiles, as a matrix of test rows by tau.")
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
  if (...length() > 0 || !identical(c(x), c(attr(x, "about")$whole))) {
    return(NextMethod())
  }
  writeLines(attr(x, "about")$text)
  invisible(x)
}

compare_picture <- function(x, about) {
  if (!any(x$status == "ok")) fail("Every model failed, so there is nothing to plot.")
  at <- rev(seq_len(nrow(x)))
  labels <- ifelse(x$status == "ok", x$model, paste0(x$model, " (", x$status, ")"))
  score <- if (is.null(x$crps_gap)) "log_score" else "crps"
  gap <- x[[paste0(score, "_gap")]]
  error <- x[[paste0(score, "_gap_se")]]
  xlab <- paste(c(crps = "CRPS", log_score = "Log score")[[score]], "less the best model's")
  picture(list(
    layer("guide", 0, c(0.5, nrow(x) + 0.5)),
    layer("segment", gap - 2 * error, at, x2 = gap + 2 * error, y2 = at),
    layer("dots", gap, at)
  ), xlab, "", "Bars of two standard errors, paired by row", yticks = rev(labels))
}
