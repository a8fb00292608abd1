# From R's formulas and data to plain tables, one column for each predictor or response.

# Matrix columns, as poly() and cbind() make, become one column each.
flatten <- function(frame) {
  pieces <- Map(function(column, name) {
    if (is.data.frame(column)) fail("`", name, "` is a data frame inside the data. Use its columns instead.")
    if (!is.matrix(column)) {
      return(stats::setNames(list(column), name))
    }
    suffix <- if (ncol(column) == 1) "" else colnames(column)
    if (is.null(suffix)) suffix <- seq_len(ncol(column))
    stats::setNames(lapply(seq_len(ncol(column)), function(j) unname(column[, j])), paste0(name, suffix))
  }, frame, names(frame))
  list2DF(unlist(unname(pieces), recursive = FALSE), nrow = nrow(frame))
}

# The formula with `.` and `-` worked out, and one term for each variable: trees find interactions.
plain_formula <- function(formula, data) {
  if (length(formula) != 3) fail("The formula needs a response, as in y ~ x.")
  if (is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(`+`))) {
    fail("For several responses write cbind(y1, y2) ~ x; for their sum, I(y1 + y2) ~ x.")
  }
  terms <- stats::terms(formula, data = data)
  if (!is.null(attr(terms, "offset"))) fail("iqbart has no offset. Subtract it from the response instead.")
  if (length(attr(terms, "factors")) == 0) fail("The formula needs a predictor, as in y ~ x.")
  used <- rowSums(attr(terms, "factors")) > 0
  used[1] <- FALSE
  if (!any(used)) fail("The formula needs a predictor other than the response.")
  variables <- as.list(attr(terms, "variables"))[-1][used]
  formula[[3]] <- Reduce(function(left, right) call("+", left, right), variables)
  stats::as.formula(as.call(as.list(formula)), env = environment(formula))
}

response_table <- function(frame) {
  y <- frame[[1]]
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

predictor_table <- function(frame) flatten(frame[setdiff(names(frame)[-1], "(weights)")])

# BART's x.train or x.test as a data frame. Unnamed columns are x1, x2, ...
as_table <- function(x) {
  if (is.data.frame(x)) {
    return(as.data.frame(x))
  }
  if (is.null(dim(x)) && !is.list(x)) {
    return(data.frame(x1 = x))
  }
  x <- if (is.list(x)) lapply(x, function(item) if (is.matrix(item)) I(item) else item) else as.matrix(x)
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
  table[[name]] <- if (is.data.frame(y)) as.matrix(y) else y
  list(formula = stats::as.formula(call("~", as.name(name), quote(.)), env = baseenv()), data = table)
}

# New data as a data frame that has the fit's variables.
new_table <- function(object, newdata) {
  unnamed <- !is.list(newdata) && is.null(colnames(newdata))
  if (!unnamed) {
    return(as_table(newdata))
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

# The predictors at new data, or at the training rows, under the rows' names.
new_predictors <- function(object, newdata) {
  if (is.null(newdata)) {
    frame <- object$model
    table <- predictor_table(frame)
  } else {
    newdata <- new_table(object, newdata)
    # model.frame() would quietly take a variable of the same name from the workspace.
    absent <- setdiff(object$variables, names(newdata))
    if (length(absent) > 0) {
      fail("The new data lack ", toString(absent), ". Every variable in the formula must be a column.")
    }
    check_distinct(names(newdata)[names(newdata) %in% object$variables])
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

model_frame <- function(formula, data, subset, weights, na_action) {
  if (is.logical(subset)) subset <- subset & !is.na(subset)
  if (is.character(weights) && length(weights) == 1 && weights %in% names(data)) weights <- data[[weights]]
  if (!is.null(weights) && !is.numeric(weights)) fail("weights must be numbers, one for each row.")
  arguments <- list(
    plain_formula(formula, data),
    data = quote(data), subset = subset, weights = weights, drop.unused.levels = TRUE,
    na.action = if (is.null(na_action)) stats::na.pass else na_action
  )
  # model.frame() evaluates subset and weights itself, so it gets their values. Its errors would print them.
  tryCatch(do.call(stats::model.frame, arguments), error = function(error) fail(conditionMessage(error)))
}

# The variables that new data must supply: those with a value for each row, unlike k in poly(x, k).
# In d$x that is d, so that predict() fails rather than return the training rows.
row_variables <- function(terms, data) {
  rows <- NROW(eval(terms[[2]], data, environment(terms)))
  by_row <- function(name) {
    value <- if (name %in% names(data)) data[[name]] else get0(name, environment(terms))
    !is.function(value) && rows %in% if (is.list(value)) vapply(unclass(value), NROW, 0) else NROW(value)
  }
  Filter(by_row, all.vars(stats::delete.response(terms)))
}
