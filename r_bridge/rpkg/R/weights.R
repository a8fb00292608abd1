# How much each row counts: frequencies, sampling weights and the survey package's designs.

read_weights <- function(weights, data, env, name = "weights") {
  weights <- evaluate(weights, data, env)
  if (is.character(weights) && isTRUE(weights %in% names(data))) weights <- data[[weights]]
  if (!is.null(weights) && !is.numeric(weights)) fail(name, " must be numbers, one for each row.")
  plain_vector(weights, name)
}

is_design <- function(data) {
  inherits(data, c("survey.design", "svyrep.design", "twophase", "twophase2", "svyimputationList"))
}

design_variables <- function(design) {
  if (inherits(design, "svyrep.design")) {
    fail(
      "A design with replicate weights cannot be used. Describe the sample with survey::svydesign(), or ",
      "give its main weights as sampling.weights, with cluster(id) in the formula."
    )
  }
  if (inherits(design, c("twophase", "twophase2"))) {
    fail(
      "A two-phase design cannot be used. Give the rows of its second phase as data, and their overall ",
      "weights as sampling.weights."
    )
  }
  if (!is.data.frame(design$variables)) {
    fail("This design does not hold its variables. Give survey::svydesign() one data frame.")
  }
  design$variables
}

# The `data`, and the `sampling` of its rows: a data frame of `weights`, and perhaps `cluster` and `strata`.
# `column` is the expression that finds the sampling weights of new data.
read_sample <- function(data, sampling, env) {
  if (!is_design(data)) {
    if (inherits(sampling, "iq_sampling")) {
      return(list(data = data, sampling = sampling))
    }
    weights <- read_weights(sampling, data, env, "sampling.weights")
    column <- if (!is.numeric(sampling)) sampling
    return(list(data = data, sampling = if (!is.null(weights)) as_sampling(weights), column = column))
  }
  if (!is.null(sampling)) fail("The design has its own weights. Leave out sampling.weights.")
  read_design(data)
}

read_design <- function(design) {
  variables <- design_variables(design)
  if (!is.null(design$fpc$popsize) || isTRUE(design$pps)) {
    warning("The design's finite population correction is ignored, so intervals may be wider.", call. = FALSE)
  }
  if (!is.null(design$postStrata)) {
    warning("The design's weights are used, but the precision from calibration is ignored.", call. = FALSE)
  }
  weights <- unname(1 / design$prob)
  codes <- function(labels) as.integer(factor(labels[[1]]))
  strata <- if (isTRUE(design$has.strata)) codes(design$strata)
  same <- names(Filter(function(column) isTRUE(all.equal(column, weights)), variables))
  list(
    data = variables, column = if (length(same) > 0) as.name(same[1]),
    sampling = as_sampling(weights, codes(design$cluster), strata)
  )
}

as_sampling <- function(weights, cluster = NULL, strata = NULL) {
  columns <- Filter(Negate(is.null), list(weights = as.double(weights), cluster = cluster, strata = strata))
  structure(list2DF(columns), class = c("iq_sampling", "data.frame"))
}

# The rows of the model frame that the Python fit holds.
used_rows <- function(object) {
  weights <- Filter(Negate(is.null), list(object$weights, object$sampling.weights))
  Reduce(`&`, lapply(weights, `>`, 0), TRUE)
}

# New rows to average over, with what tells Python their weights (see iqbart/_from_r/rows.py): `(weights)` if
# newdata has them, and `(row)` if every row has the name of a training row.
with_weights <- function(fit, rows, newdata) {
  rows[["(weights)"]] <- new_weights(fit, newdata)
  places <- match(rownames(rows), rownames(fit$model)[used_rows(fit)])
  if (!anyNA(places)) rows[["(row)"]] <- places
  rows
}

new_weights <- function(fit, newdata) {
  if (is_design(newdata)) {
    return(unname(1 / newdata$prob))
  }
  table <- new_table(fit, newdata)
  written <- c(
    if (!is.null(fit$weights)) list(fit$call$weights),
    if (!is.null(fit$sampling.weights)) list(fit$sampling.column)
  )
  parts <- lapply(written, function(given) {
    if (called(given) == "$") given <- given[[3]]
    if (is.character(given)) given <- as.name(given)
    read <- all.vars(given)
    if (length(read) > 0 && all(read %in% names(table))) evaluate(given, table, environment(fit$terms))
  })
  if (length(parts) > 0 && all(lengths(parts) == nrow(table))) Reduce(`*`, parts)
}

# The argument `weights` of an average.
averaging_weights <- function(fit, newdata, weights) {
  if (!is.character(weights)) {
    return(as_values(weights))
  }
  table <- if (!is.null(newdata)) new_table(fit, newdata)
  if (length(weights) != 1 || !weights %in% names(table)) {
    fail("`weights` must be numbers, or the name of one column of newdata.")
  }
  as_values(table[[weights]])
}
