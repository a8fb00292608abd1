# lme4's grouped terms. R finds their variables and evaluates them; Python works out what the terms mean.

is_bar <- function(term) called(ungrouped(term)) %in% c("|", "||")

# us(x | g) and diag(x | g), as lme4 2.0 and glmmTMB write them, are (x | g) and (x || g).
without_structure <- function(term) {
  name <- called(term)
  structures <- c("us", "diag", "cs", "ar1", "homdiag", "homcs", "toep", "ou", "rr")
  if (!name %in% structures || length(term) < 2 || !is_bar(term[[2]])) {
    return(term)
  }
  if (!name %in% c("us", "diag") || length(term) > 2) {
    fail(
      "In ", deparse1(term), ": this covariance structure cannot be fitted. Write (x | g) for correlated ",
      "effects, or (x || g) for independent ones."
    )
  }
  bar <- ungrouped(term[[2]])
  if (name == "diag") bar[[1]] <- as.name("||")
  bar
}

# The right side of a formula as its `fixed` part, which may be NULL, and its grouped terms `bars`.
split_bars <- function(right) {
  right <- without_structure(right)
  if (is_bar(right)) {
    return(list(bars = list(ungrouped(right))))
  }
  sign <- called(right)
  if (!any(c("|", "||") %in% all.names(right)) || !sign %in% c("+", "-", "(")) {
    return(list(fixed = right))
  }
  parts <- lapply(as.list(right)[-1], split_bars)
  if (sign == "-") parts[[length(parts)]] <- list(fixed = right[[length(right)]])
  fixed <- Filter(Negate(is.null), lapply(parts, `[[`, "fixed"))
  list(
    fixed = if (length(fixed) > 0) as.call(c(as.name(sign), fixed)),
    bars = do.call(c, lapply(parts, `[[`, "bars"))
  )
}

# A grouping with each variable replaced by f(variable). factor(g) is g, and interaction(a, b) is a:b.
map_grouping <- function(grouping, f) {
  name <- called(grouping)
  if (is_factor_call(grouping)) {
    map_grouping(grouping[[2]], f)
  } else if (name == "interaction" && is.null(names(grouping))) {
    Reduce(function(a, b) call(":", a, b), lapply(as.list(grouping)[-1], map_grouping, f))
  } else if (name %in% c("(", ":", "/")) {
    as.call(c(grouping[[1]], lapply(as.list(grouping)[-1], map_grouping, f)))
  } else if (name %in% c("+", "-", "*", "^", "%in%", "|", "||") || length(all.vars(grouping)) == 0) {
    fail(
      deparse1(grouping), " is not a grouping. Write a variable g, a:b for the combinations of two, or a/b ",
      "for b within a. For crossed groupings, write (1 | a) + (1 | b)."
    )
  } else {
    f(grouping)
  }
}

column_name <- function(term) if (is.name(term)) as.character(term) else deparse1(term)

# A grouped term's `intercept`, its `slopes`, the `variables` of its grouping, and that `grouping` in terms
# of the model frame's columns.
read_bar <- function(bar) {
  effects <- if (!"." %in% all.vars(bar)) stats::terms(stats::as.formula(call("~", bar[[2]])))
  if (is.null(effects) || any(attr(effects, "order") > 1) || !is.null(attr(effects, "offset"))) {
    fail(
      "In (", deparse1(bar), "): name each random slope, joined by +. For the product of two numbers, ",
      "write I(a * b), both here and among the fixed predictors."
    )
  }
  found <- new.env()
  grouping <- map_grouping(bar[[3]], function(variable) {
    found$variables <- c(found$variables, list(variable))
    as.name(column_name(variable))
  })
  list(
    written = bar, intercept = attr(effects, "intercept") == 1, grouping = grouping,
    slopes = lapply(attr(effects, "term.labels"), str2lang), variables = found$variables
  )
}

# The fixed predictors that stand beside the grouped terms. factor(g) + (1 | g) is (1 | g).
beside_bars <- function(fixed, bars) {
  for (term in Filter(is_bar, lapply(fixed, without_structure))) {
    fail("Add the grouped term (", deparse1(term), ") with +. For a logical or, write I(a | b).")
  }
  alone <- lapply(Filter(function(bar) length(bar$variables) == 1, bars), function(bar) bar$variables[[1]])
  repeats <- function(term) called(term) %in% c("factor", "as.factor") && list(term[[2]]) %in% alone
  fixed <- Filter(Negate(repeats), fixed)
  for (bar in bars) check_slopes(bar, fixed)
  fixed
}

# A grouping is no predictor that another's effect could depend on, so trt:site would be lost in silence.
check_interactions <- function(terms, bars) {
  groupings <- unlist(lapply(bars, function(bar) Filter(is_single, nested_columns(bar$grouping))))
  variables <- as.list(attr(terms, "variables"))[-1]
  for (term in which(attr(terms, "order") > 1)) {
    parts <- variables[attr(terms, "factors")[, term] > 0]
    bare <- vapply(parts, function(part) column_name(if (is_factor_call(part)) part[[2]] else part), "")
    for (at in which(bare %in% groupings)) {
      fail(
        "In ", attr(terms, "term.labels")[term], ": ", bare[at], " is a grouping, so it cannot be part of ",
        "an interaction. For an effect that differs between its groups, write (",
        deparse1(sum_of(parts[-at])), " | ", bare[at], ")."
      )
    }
  }
}

is_single <- function(columns) length(columns) == 1

is_factor_call <- function(term) called(term) %in% c("factor", "as.factor", "strata") && length(term) == 2

check_slopes <- function(bar, fixed) {
  for (slope in setdiff(vapply(bar$slopes, deparse1, ""), vapply(fixed, deparse1, ""))) {
    fail(
      "In (", deparse1(bar$written), "): the random slope ", slope, " must also be a fixed predictor. ",
      "Add + ", slope, " to the formula. For a logical or, write I(a | b)."
    )
  }
}

# The right side of Python's formula, in terms of the columns of predictor_table().
python_right <- function(read) {
  columns <- function(terms) backticked(names(flatten(read$frame[vapply(terms, column_name, "")])))
  bars <- lapply(read$groups$bars, function(bar) {
    blocks <- list(c(as.integer(bar$intercept), columns(bar$slopes)))
    if (called(bar$written) == "||" && length(bar$slopes) > 0) {
      blocks <- c(if (bar$intercept) "1", lapply(bar$slopes, function(slope) c("0", columns(list(slope)))))
    }
    effects <- vapply(blocks, paste, "", collapse = " + ")
    paste0("(", effects, " | ", deparse1(bar$grouping, backtick = TRUE), ")")
  })
  cluster <- if (!is.null(read$cluster)) backticked(column_name(read$specials$cluster))
  specials <- c(sprintf("offset(%s)", read$specials$offsets), sprintf("cluster(%s)", cluster))
  paste(c(columns(read$fixed), unlist(bars), specials), collapse = " + ")
}

# The columns of the model frame that serve only as the labels of groups.
label_columns <- function(object) {
  variables <- do.call(c, lapply(object$groups$bars, `[[`, "variables"))
  setdiff(vapply(variables, column_name, ""), object$predictors)
}

# The variables that new data may lack.
optional_variables <- function(object) {
  if (is.null(object$groups)) {
    return(character())
  }
  # In g + (1 | g), a factor g is only a label.
  labels <- if (!is.null(object$predictors)) label_columns(object)
  fixed <- Filter(function(term) !column_name(term) %in% labels, object$groups$fixed)
  setdiff(object$variables, unlist(lapply(c(fixed, object$specials$leaves), all.vars)))
}

# The columns of each grouping that a term stands for: a/b gives those of b:a and of a.
nested_columns <- function(grouping) {
  grouping <- ungrouped(grouping)
  c(list(sort(all.vars(grouping))), if (called(grouping) == "/") nested_columns(grouping[[2]]))
}

# For each grouping of some terms, its `columns` and all its `effects`.
groupings_of <- function(bars) {
  found <- list()
  for (bar in bars) {
    effects <- c(if (bar$intercept) "1", vapply(bar$slopes, deparse1, ""))
    for (columns in nested_columns(bar$grouping)) {
      key <- paste(columns, collapse = ":")
      found[[key]] <- list(columns = columns, effects = sort(c(found[[key]]$effects, effects)))
    }
  }
  found
}

read_re_form <- function(form) {
  right <- if (identical(form, NA)) 0 else if (inherits(form, "formula")) form[[length(form)]]
  parts <- split_bars(right)
  if (is.null(right) || length(all.vars(parts$fixed)) > 0) {
    fail("re.form must be NULL, NA, ~0 or a formula of grouped terms, such as ~ (1 | g).")
  }
  lapply(parts$bars, read_bar)
}

# The columns to make missing, so that the groupings which `re.form` leaves out count as new.
hidden_columns <- function(object, form) {
  if (is.null(form)) {
    return(NULL)
  }
  all <- groupings_of(object$groups$bars)
  kept <- groupings_of(read_re_form(form))
  for (name in names(kept)) {
    if (!identical(kept[[name]], all[[name]])) {
      fail("re.form must give ", name, " all the effects that it has in the fit, and no others.")
    }
  }
  free <- setdiff(label_columns(object), unlist(lapply(kept, `[[`, "columns")))
  for (name in setdiff(names(all), names(kept))) {
    if (!any(all[[name]]$columns %in% free)) {
      fail(
        "re.form cannot leave out the grouping ", name, ", because a fixed predictor or a kept grouping ",
        "reads the same variables. Keep it, or fit again with a copy of the variable as the grouping."
      )
    }
  }
  free
}
