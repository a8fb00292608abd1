# Evaluating a formula, on variables whose classes have been made plain first.

plain_columns <- function(data, names) {
  for (name in intersect(names, names(data))) {
    value <- data[[name]]
    if (is.data.frame(value)) value <- as.data.frame(value)
    data[[name]] <- if (is.data.frame(value)) plain_columns(value, names) else plain_vector(value, name)
  }
  data
}

# An environment in which the named variables are plain vectors, whether they are in `data` or in `env`.
plain_scope <- function(names, data, env) {
  if (is.environment(data)) {
    return(plain_scope(names, NULL, data))
  }
  find <- function(name) {
    if (name %in% names(data)) data[[name]] else tryCatch(get0(name, env), error = function(error) NULL)
  }
  list2env(plain_columns(Filter(Negate(is.null), sapply(names, find, simplify = FALSE)), names), parent = env)
}

evaluate <- function(expression, data, env) eval(expression, plain_scope(all.vars(expression), data, env))

# The model frame, with the variables behind it.
read_model <- function(formula, data, subset, weights, na_action, sampling = NULL) {
  if (is.logical(subset)) subset <- subset & !is.na(subset)
  formula <- plain_formula(formula, data)
  parts <- attr(formula, "parts")
  attr(formula, "parts") <- NULL
  home <- environment(formula)
  environment(formula) <- scope <- plain_scope(all.vars(formula), data, home)
  # model.frame() evaluates subset and weights itself, so it gets their values. Its errors would print them.
  plainly <- function(value) tryCatch(value, error = function(error) fail(conditionMessage(error)))
  response <- plainly(suppressWarnings(checking_status(eval(formula[[2]], scope))))
  rows <- NROW(response)
  warn_of_binomial(formula[[2]])
  row_names <- if (is.data.frame(data)) as.data.frame(data)[0]
  frame_of <- function(formula) {
    plainly(do.call(stats::model.frame, list(
      formula,
      data = row_names, subset = subset, weights = weights, position = seq_len(rows),
      drop.unused.levels = TRUE, na.action = if (is.null(na_action)) stats::na.pass else na_action
    )))
  }
  frame <- frame_of(formula)
  terms <- attr(frame, "terms")
  # poly() rounds differently once it has its constants, and a tree may split on the last digit.
  has_constants <- !identical(attr(terms, "predvars"), attr(terms, "variables"))
  if (has_constants) frame <- suppressWarnings(frame_of(terms))
  # An ordered response keeps the categories that no row has.
  if (is.ordered(response)) frame[[1]] <- factor(frame[[1]], levels(response), ordered = TRUE)
  values <- Filter(function(value) has_rows(value, rows), as.list(scope, all.names = TRUE))
  environment(terms) <- if (is.environment(data)) data else home
  if (rows > 1) check_row_by_row(terms, values)
  warn_of_codes(terms, values)
  positions <- frame[["(position)"]]
  frame[["(position)"]] <- NULL
  environment(terms) <- home
  attr(frame, "terms") <- as_written(terms, parts)
  # New data must supply these, unlike k in poly(x, k). In d$x that is d, so that predict() fails rather than
  # return the training rows.
  variables <- intersect(all.vars(stats::delete.response(terms)), names(values))
  at_rows <- function(value, name) {
    if (!is.null(value) && NROW(value) != rows) fail(name, " must have one value for each row.")
    take_rows(value, positions)
  }
  cluster <- plainly(evaluate(parts$specials$cluster, data, home))
  c(parts, list(
    frame = frame, variables = variables, values = values, positions = positions,
    sampling = at_rows(sampling, "sampling.weights"), cluster = at_rows(cluster, "cluster()")
  ))
}

has_rows <- function(value, rows) {
  sizes <- if (is.list(value)) vapply(unclass(value), NROW, 0) else NROW(value)
  !is.function(value) && rows %in% sizes
}
