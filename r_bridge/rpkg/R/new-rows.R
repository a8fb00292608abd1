# The rows that predict() and simulate() are asked about, under the arguments of lm and lme4.

# The predictors, with the attribute `omitted` for napredict(). `hide` makes a column of groups new.
asked_rows <- function(object, newdata, re.form, allow.new.levels, na.action, hide = function(labels) NA) {
  check_flag(allow.new.levels, "allow.new.levels")
  hidden <- hidden_columns(object, re.form)
  x <- new_predictors(object, newdata)
  omitted <- if (is.null(newdata)) object$na.action
  if (!is.null(na.action)) {
    absent <- c(hidden, if (!is.null(newdata)) setdiff(label_columns(object), colnames(newdata)))
    dropped <- attr(match.fun(na.action)(x[setdiff(names(x), absent)]), "na.action")
    if (length(dropped) > 0) {
      if (is.null(newdata)) fail("`na.action` needs newdata. For the training rows, give it to iqbart().")
      x <- x[-dropped, , drop = FALSE]
      omitted <- dropped
    }
  }
  if (!allow.new.levels) check_known_groups(object, x, hidden)
  for (name in hidden) x[[name]] <- rep_len(hide(x[[name]]), nrow(x))
  structure(x, omitted = omitted)
}

check_known_groups <- function(object, x, hidden) {
  labels <- function(table, columns) do.call(paste, c(unname(as.list(table[columns])), sep = ":"))
  for (grouping in groupings_of(object$groups$bars)) {
    if (any(grouping$columns %in% hidden)) next
    new <- setdiff(labels(x, grouping$columns), labels(object$model, grouping$columns))
    if (length(new) > 0) {
      fail(
        "The grouping ", paste(grouping$columns, collapse = ":"), " has labels that the fit has not seen: ",
        toString(utils::head(new, 5)), ". Set allow.new.levels = TRUE to predict them as new groups."
      )
    }
  }
}

# Labels that no training row has, and that keep the rows of one group together.
fresh_labels <- function(labels) {
  ifelse(is.na(labels), NA, paste("simulated group", match(labels, unique(labels))))
}

padded <- function(values, x) stats::napredict(attr(x, "omitted"), values)
