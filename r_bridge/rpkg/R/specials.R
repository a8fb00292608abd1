# offset(), cluster() and trials(). R evaluates what they read, and Python gives them their meaning.

is_special <- function(term, name, env) called(term) == name && !is_own_function(term, env)

# A function of the user's own hides a special term of the same name.
is_own_function <- function(call, env) {
  own <- if (is.name(call[[1]])) get0(called(call), env, mode = "function")
  !is.null(own) && !isNamespace(environment(own))
}

sole_argument <- function(call) {
  if (length(call) != 2) fail("In ", deparse1(call), ": ", called(call), "() takes one argument here.")
  call[[2]]
}

# The left side of a formula as its `response`, and the call of `trials` in k | trials(n).
split_trials <- function(left) {
  left <- ungrouped(left)
  addition <- if (called(left) == "|") called(left[[3]]) else ""
  inner <- if (addition == "+") vapply(as.list(left[[3]])[-1], called, "")
  if (any(c(addition, inner) %in% c("weights", "cens", "trunc", "se", "rate"))) {
    fail(
      "In ", deparse1(left), ": only trials() may follow the response. Use `weights` for weights, Surv() ",
      "for censoring, and offset(log(exposure)) for a rate."
    )
  }
  if (addition != "trials") {
    return(list(response = left))
  }
  list(response = ungrouped(left[[2]]), trials = left[[3]])
}

# The special terms among a formula's `variables`: as `written`, and with the `leaves` that R must evaluate.
read_specials <- function(variables, trials, terms, data, env) {
  offsets <- Filter(function(term) is_special(term, "offset", env), variables)
  clusters <- Filter(function(term) is_special(term, "cluster", env), variables)
  check_specials(offsets, clusters, terms)
  found <- new.env()
  in_python <- function(call) {
    map_leaves(sole_argument(call), function(leaf) {
      value <- evaluate(leaf, data, env)
      if (!is.numeric(value) || NCOL(value) > 1) {
        fail("In ", deparse1(call), ": give one number for each row.")
      }
      if (length(value) == 1) {
        return(sprintf("%.17g", as.double(value)))
      }
      if (is.call(leaf) && make.names(called(leaf)) != called(leaf)) leaf <- call("I", leaf)
      found$leaves <- c(found$leaves, list(leaf))
      backticked(column_name(leaf))
    })
  }
  specials <- list(
    written = c(offsets, clusters), offsets = vapply(offsets, in_python, ""),
    trials = if (!is.null(trials)) list(written = trials, text = in_python(trials)),
    cluster = if (length(clusters) > 0) sole_argument(clusters[[1]])
  )
  if (length(specials$written) > 0 || !is.null(trials)) c(specials, list(leaves = found$leaves))
}

check_specials <- function(offsets, clusters, terms) {
  if (length(clusters) > 1) fail("A formula takes one cluster(). For nested clusters, name the outermost.")
  factors <- attr(terms, "factors")
  for (term in c(offsets, clusters)) {
    if (length(factors) > 0 && any(factors[deparse1(term), attr(terms, "order") > 1] > 0)) {
      fail(deparse1(term), " cannot be part of an interaction. Add it with +.")
    }
  }
}

# An expression as Python's text. Sums and logarithms stay, as they tell an exposure from a shift. Each other
# part is replaced by f(part).
map_leaves <- function(expression, f) {
  expression <- ungrouped(expression)
  name <- called(expression)
  if (name %in% c("log", "log2", "log10") && length(expression) == 2) {
    paste0(name, "(", map_leaves(expression[[2]], f), ")")
  } else if (name %in% c("+", "-") && length(expression) == 3) {
    paste0("(", map_leaves(expression[[2]], f), " ", name, " ", map_leaves(expression[[3]], f), ")")
  } else {
    f(expression)
  }
}

backticked <- function(names) sprintf("`%s`", gsub("([`\\\\])", "\\\\\\1", names))

# The option `family`, which may also be written as for glm().
read_family <- function(family, has_trials) {
  if (is.function(family)) family <- family()
  if (inherits(family, "family")) {
    usual <- c(gaussian = "identity", poisson = "log", binomial = "logit")[sub("^quasi", "", family$family)]
    if (!is.na(usual) && usual != family$link) {
      fail("The link \"", family$link, "\" has no meaning here, as the fit is not linear. Leave it out.")
    }
    family <- family$family
  }
  if (!is.character(family) || length(family) != 1) {
    return(family)
  }
  switch(sub("^quasi", "", family),
    gaussian = "continuous",
    poisson = "count",
    binomial = if (has_trials) "binomial" else "binary",
    family
  )
}
