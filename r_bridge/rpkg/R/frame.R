# From R's formulas and data to plain tables, one column for each predictor or response.

# Matrix columns, as poly() and cbind() make, become one column each.
flatten <- function(frame) {
  pieces <- Map(function(column, name) {
    if (is.data.frame(column)) fail("`", name, "` is a data frame inside the data. Use its columns instead.")
    if (inherits(column, "Surv")) fail("`", name, "` is a Surv object, which can only be the response.")
    if (!is.matrix(column)) {
      return(stats::setNames(list(column), name))
    }
    suffix <- if (ncol(column) == 1) "" else colnames(column)
    if (is.null(suffix)) suffix <- seq_len(ncol(column))
    stats::setNames(lapply(seq_len(ncol(column)), function(j) unname(column[, j])), paste0(name, suffix))
  }, frame, names(frame))
  list2DF(as.list(unlist(unname(pieces), recursive = FALSE)), nrow = nrow(frame))
}

response_table <- function(frame) {
  y <- frame[[1]]
  if (inherits(y, "Surv")) {
    return(stats::setNames(data.frame(surv_columns(y)$y), time_name(frame)))
  }
  if (NCOL(y) == 1) {
    return(flatten(frame[1]))
  }
  labels <- if (is.null(colnames(y))) character(ncol(y)) else colnames(y)
  written <- attr(frame, "terms")[[2]]
  fallback <- paste0(names(frame)[1], seq_along(labels))
  if (is.call(written) && identical(written[[1]], quote(cbind)) && length(written) == ncol(y) + 1) {
    fallback <- vapply(as.list(written)[-1], deparse1, "")
  }
  flatten(stats::setNames(as.data.frame(unclass(y)), ifelse(nzchar(labels), labels, fallback)))
}

time_name <- function(frame) {
  written <- attr(frame, "terms")[[2]]
  if (called(written) != "Surv") {
    return(names(frame)[1])
  }
  given <- as.list(match.call(function(time, time2, event, ...) NULL, written))
  time <- given[[if (attr(frame[[1]], "type") == "counting") "time2" else "time"]]
  if (is.name(time)) as.character(time) else deparse1(time)
}

# A Surv response as Python reads it (see iqbart/_from_r/responses.py). `event` says that `y` is exact.
surv_columns <- function(y) {
  type <- attr(y, "type")
  parts <- unname(unclass(y))
  status <- parts[, ncol(parts)]
  switch(type,
    right = data.frame(y = parts[, 1], event = status == 1),
    left = data.frame(y = parts[, 1], event = status == 1, left = rep(TRUE, length(status))),
    interval = data.frame(y = parts[, 1], event = status == 1, time2 = parts[, 2], code = status),
    counting = data.frame(y = parts[, 2], event = status == 1, entry = parts[, 1]),
    fail(
      "This Surv response is of the multi-state type, which cannot be fitted. Say which state is the event, ",
      "as in Surv(time, state == \"dead\")."
    )
  )
}

# For a Surv response, whether each time is known exactly. Otherwise NULL.
events <- function(y) if (inherits(y, "Surv")) surv_columns(y)$event

predictor_table <- function(frame) flatten(frame[setdiff(names(frame)[-1], "(weights)")])

# BART's x.train or x.test as a data frame. Unnamed columns are x1, x2, ...
as_table <- function(x) {
  if (is_design(x)) x <- design_variables(x)
  if (is.data.frame(x)) {
    return(as.data.frame(x))
  }
  if (is.null(dim(x)) && !is.list(x)) {
    return(data.frame(x1 = plain_vector(x, "x1")))
  }
  column <- function(item) if (is.matrix(item)) I(item) else plain_vector(item, "x")
  x <- if (is.list(x)) lapply(x, column) else as.matrix(plain_vector(x, "x"))
  table <- as.data.frame(x, optional = TRUE)
  if (is.matrix(x)) {
    blank <- if (is.null(colnames(x))) rep(TRUE, ncol(x)) else !nzchar(colnames(x))
    names(table)[blank] <- paste0("x", which(blank))
  }
  table
}

check_distinct <- function(names) {
  if (anyDuplicated(names)) fail("Two columns are named `", names[anyDuplicated(names)], "`. Rename one.")
}

# The model frame of a fit to x.train and y.train, made as for a formula so that one path serves both.
matrix_data <- function(x, y) {
  table <- as_table(x)
  check_distinct(names(table))
  if (NROW(y) != nrow(table)) fail("x.train has ", nrow(table), " rows but y.train has ", NROW(y), ".")
  name <- utils::tail(make.unique(c(names(table), "y")), 1)
  table[[name]] <- if (is.data.frame(y)) as.matrix(plain_columns(y, names(y))) else plain_vector(y, name)
  list(formula = stats::as.formula(call("~", as.name(name), quote(.)), env = baseenv()), data = table)
}

# New data as a data frame that has the fit's variables.
new_table <- function(object, newdata) {
  unnamed <- !is.list(newdata) && is.null(colnames(newdata))
  if (!unnamed) {
    table <- as_table(newdata)
    for (name in setdiff(optional_variables(object), names(table))) table[[name]] <- rep(NA, nrow(table))
    return(table)
  }
  wanted <- object$variables
  if (!object$positional) fail("newdata must be a data frame with the columns ", toString(wanted), ".")
  if (is.null(dim(newdata)) && length(wanted) > 1) newdata <- t(newdata)
  table <- as_table(newdata)
  if (ncol(table) != length(wanted)) {
    fail("The new data have ", ncol(table), " columns but x.train had ", length(wanted), ".")
  }
  if (is.null(colnames(newdata))) names(table) <- wanted
  table
}

# New data with the variables `wanted`, each meaning what it did in training.
new_variables <- function(object, newdata, wanted) {
  # model.frame() would quietly take a variable of the same name from the workspace.
  absent <- setdiff(wanted, names(newdata))
  if (length(absent) > 0) {
    fail("The new data lack ", toString(absent), ". Every variable in the formula must be a column.")
  }
  check_distinct(names(newdata)[names(newdata) %in% wanted])
  newdata <- plain_columns(newdata, wanted)
  for (name in intersect(wanted, names(object$inputs))) {
    newdata[[name]] <- conform(newdata[[name]], object$inputs[[name]], name)
  }
  newdata
}

# The predictors at new data, or at the training rows, under the rows' names.
new_predictors <- function(object, newdata) {
  if (is.null(newdata)) {
    frame <- object$model
    table <- predictor_table(frame)
  } else {
    newdata <- new_variables(object, new_table(object, newdata), object$variables)
    frame <- stats::model.frame(stats::delete.response(object$terms), newdata, na.action = stats::na.pass)
    if (nrow(frame) != nrow(newdata)) fail("The formula's predictors must be columns of the new data.")
    table <- flatten(frame)
  }
  structure(table, row.names = attr(frame, "row.names"))
}

# Rows without a response are not part of the fit. Record them as na.omit() does.
drop_unobserved <- function(frame) {
  observed <- stats::complete.cases(frame[[1]])
  if (all(observed)) {
    return(frame)
  }
  omitted <- structure(which(!observed), names = rownames(frame)[!observed], class = "omit")
  structure(frame[observed, , drop = FALSE], na.action = omitted)
}
