# What a formula may say. It means what it means in Python, or is refused.

# The name of the function that an expression calls, without its package; "" if it is no such call.
called <- function(expression) {
  if (!is.call(expression)) {
    return("")
  }
  head <- expression[[1]]
  if (is.call(head) && deparse1(head[[1]]) %in% c("::", ":::")) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

calls_within <- function(expression) {
  if (is.call(expression)) c(expression, unlist(lapply(Filter(is.call, as.list(expression)), calls_within)))
}

ungrouped <- function(expression) if (called(expression) == "(") ungrouped(expression[[2]]) else expression

# The formula with `.` and `-` worked out, and one term for each variable: trees find interactions.
# Its attribute `parts` holds the `fixed` predictors, and any `groups` and `specials`.
plain_formula <- function(formula, data) {
  if (length(formula) != 3) fail("The formula needs a response, as in y ~ x.")
  env <- environment(formula)
  left <- split_trials(formula[[2]])
  response <- plain_response(left$response, env)
  parts <- split_bars(formula[[3]])
  bars <- lapply(parts$bars, read_bar)
  labels <- do.call(c, lapply(bars, `[[`, "variables"))
  clusters <- Filter(function(call) is_special(call, "cluster", env), calls_within(parts$fixed))
  formula[[3]] <- dot_without(parts$fixed, intersect(variables_of(c(labels, clusters)), names(data)))
  terms <- stats::terms(formula, data = data)
  variables <- used_variables(terms)
  check_interactions(terms, bars)
  specials <- read_specials(variables, left$trials, terms, data, env)
  variables <- Filter(function(term) !list(term) %in% specials$written, variables)
  fixed <- beside_bars(unique(do.call(c, lapply(variables, without_strata))), bars)
  predictors <- unique(c(fixed, labels, specials$leaves))
  for (call in unlist(lapply(predictors, calls_within))) refuse_special(call, env)
  groups <- if (length(bars) > 0) list(fixed = fixed, bars = bars)
  plain <- stats::as.formula(call("~", response, sum_of(predictors)), env = env)
  structure(plain, parts = list(fixed = fixed, groups = groups, specials = specials))
}

variables_of <- function(terms) unlist(lapply(terms, all.vars))

# The right side of a formula, with a dot that leaves out some columns.
dot_without <- function(right, columns) {
  if (is.null(right) || length(columns) == 0) {
    return(if (is.null(right)) 1 else right)
  }
  dot <- call("(", Reduce(function(a, b) call("-", a, b), lapply(columns, as.name), quote(.)))
  do.call(substitute, list(right, list(. = dot)))
}

used_variables <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  used <- seq_along(variables) %in% attr(terms, "offset")
  if (length(attr(terms, "factors")) > 0) used <- used | rowSums(attr(terms, "factors")) > 0
  if (used[1] && sum(used) == 1) fail("The formula needs a predictor other than the response.")
  variables[-1][used[-1]]
}

# Every factor has a distribution of its own in each category, which is all that strata() asks for.
without_strata <- function(term) {
  if (called(term) != "strata") {
    return(list(term))
  }
  if (length(term) < 2 || !is.null(names(term))) fail("In ", deparse1(term), ": give only variables.")
  lapply(as.list(term)[-1], function(variable) call("factor", variable))
}

sum_of <- function(terms) if (length(terms) > 0) Reduce(function(a, b) call("+", a, b), terms) else 1

# Terms that read as the formula with its grouped and special terms, for formula() and update(). Their
# attributes, which are all that model.frame() uses, still describe the plain variables.
as_written <- function(terms, parts) {
  if (is.null(parts$groups) && is.null(parts$specials)) {
    return(terms)
  }
  bars <- lapply(parts$groups$bars, function(bar) call("(", bar$written))
  trials <- parts$specials$trials$written
  left <- if (is.null(trials)) terms[[2]] else call("|", terms[[2]], trials)
  `attributes<-`(call("~", left, sum_of(c(parts$fixed, bars, parts$specials$written))), attributes(terms))
}

plain_response <- function(response, env) {
  if (called(response) == "+") {
    fail("For several responses write cbind(y1, y2) ~ x; for their sum, I(y1 + y2) ~ x.")
  }
  for (call in calls_within(response)[-1]) if (called(call) == "Surv") refuse_special(call, env)
  if (called(response) == "Surv" && !exists("Surv", env, mode = "function")) {
    response[[1]] <- quote(survival::Surv)
  }
  response
}

warn_of_binomial <- function(response) {
  failures <- if (called(response) == "cbind" && length(response) == 3) ungrouped(response[[3]])
  if (called(failures) == "-" && length(failures) == 3 && identical(failures[[3]], response[[2]])) {
    warning(
      deparse1(response), " is read as two responses, not as glm's successes and failures. For those, write ",
      deparse1(response[[2]]), " | trials(", deparse1(failures[[2]]), ") ~ x.",
      call. = FALSE
    )
  }
}

# Surv() only warns of a status that it cannot read. Of 0, 1 and 2 it drops each 0, and takes 1 for censored.
checking_status <- function(value) {
  withCallingHandlers(value, warning = function(w) {
    if (called(conditionCall(w)) == "Surv" && grepl("^Invalid status|^Status must", conditionMessage(w))) {
      fail(
        "In ", sub("^survival::", "", deparse1(conditionCall(w))), ": the status must be 0 and 1, 1 and 2, ",
        "or logical. Say which value is the event, as in Surv(time, status == 2)."
      )
    }
  })
}

# Calls that instruct other modelling functions, and that model.frame() would take for plain predictors.
# A function of the user's own that has such a name is left to check_row_by_row().
refuse_special <- function(call, env) {
  if (is_own_function(call, env)) {
    return(invisible())
  }
  advice <- switch(called(call),
    offset = , cluster = "This must be a term of its own, added with +.",
    trials = "Write k | trials(n) ~ x.",
    Surv = paste(
      "Surv() must stand alone on the left of ~. Transform the time inside it, as in",
      "Surv(log(time), status) ~ x."
    ),
    frailty = , frailty.gamma = , frailty.gaussian = , frailty.t = , Error = "For groups, write (1 | g).",
    s = , te = , ti = , pb = , qss = , tt = , pspline = , ridge = "Trees need only the variable itself.",
    lag = "A lag depends on the other rows. Compute it as a column of the data, or use iq_forecast()."
  )
  if (!is.null(advice)) fail("In ", deparse1(call), ": ", advice)
}

# Refuse a term whose value in a row changes with the rows beside it. `values` are the variables that have a
# value for each row. The terms are those of a model frame, where poly() and the like hold their constants.
check_row_by_row <- function(terms, values) {
  written <- as.list(attr(terms, "variables"))[-(1:2)]
  fixed <- as.list(attr(terms, "predvars"))[-(1:2)]
  for (j in which(vapply(written, is.call, NA))) {
    read <- values[intersect(all.vars(written[[j]]), names(values))]
    # A term such as d$x can't be computed for other rows at all, and predict() says so.
    if (any(vapply(read, is.list, NA))) next
    if (length(read) == 0 || !is_row_by_row(fixed[[j]], read, environment(terms))) {
      fail(
        "The value of ", deparse1(written[[j]]), " in a row depends on the other rows or on chance, so new ",
        "data would be read differently. Compute it as a column of the data, and in the same way for new ",
        "data. Trees need no centring; scale(), poly() and ns() are safe as whole terms."
      )
    }
  }
}

is_row_by_row <- function(term, values, env) {
  at <- function(rows) suppressWarnings(eval(term, lapply(values, take_rows, rows), env))
  n <- NROW(values[[1]])
  whole <- at(seq_len(n))
  ranked <- order(comparable(whole)[seq_len(n)], na.last = NA, method = "radix")
  singles <- c(
    ranked[round(seq(1, length(ranked), length.out = 5))],
    utils::head(which(!do.call(stats::complete.cases, unname(values))), 3)
  )
  # A single row goes twice, as poly(x, z) takes one z for a degree.
  subsets <- c(list(rev(seq(1, n, by = 2)), utils::head(ranked, n %/% 2)), lapply(singles, rep, 2))
  all(vapply(subsets, function(rows) {
    # A term that fails on some rows, as relevel() can, misleads nobody.
    part <- tryCatch(at(rows), error = function(error) NULL)
    is.null(part) || same_values(part, take_rows(whole, rows))
  }, NA))
}

take_rows <- function(x, rows) if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]

comparable <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))

same_values <- function(a, b) {
  a <- comparable(a)
  b <- comparable(b)
  if (length(a) != length(b) || any(is.na(a) != is.na(b))) {
    return(FALSE)
  }
  if (!is.numeric(a) || !is.numeric(b)) {
    return(all(a == b, na.rm = TRUE))
  }
  all(a == b | abs(as.double(a) - b) <= 1e-9 * max(abs(b[is.finite(b)]), 0), na.rm = TRUE)
}

# as.numeric() of a factor gives its codes in R and its labels in Python, and few who write it mean the codes.
warn_of_codes <- function(terms, values) {
  for (call in calls_within(attr(terms, "variables"))) {
    if (!called(call) %in% c("as.numeric", "as.double", "as.integer") || !is.name(call[[2]])) next
    labels <- suppressWarnings(as.double(levels(values[[as.character(call[[2]])]])))
    if (!anyNA(labels) && any(labels != seq_along(labels))) {
      warning(
        deparse1(call), " gives the factor's codes 1, 2, ..., not the numbers in its labels. For those, ",
        "write as.numeric(as.character(", deparse1(call[[2]]), ")).",
        call. = FALSE
      )
    }
  }
}
