# The generics are nlme's own, which lme4 exports too. So attaching any of the three masks nothing.

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' Random effects and variance components
#'
#' `ranef()` gives each group's effects, and `VarCorr()` their standard deviations and correlations. Both have
#' the form and the units of lme4's results. If the fit works on a log-like or a latent scale, the effects are
#' converted at a typical response, and the printed result says how.
#'
#' Two kinds of effect may follow those of the formula. `curve(x, k)` is the coefficient of Legendre's
#' polynomial of degree k in a group's own curve. `log spread` is the logarithm of a group's residual spread,
#' relative to a typical group's.
#'
#' @param object,x A fit from [iqbart()] with a term such as `(1 | g)`. For the plots, a result of `ranef()`.
#' @param level The credible probability of the intervals.
#' @param response Which response, if the fit has several.
#' @param condVar Give the posterior standard deviations, as `condsd`, in `as.data.frame()`?
#' @param sigma Not used. The generic has it.
#' @param grouping The grouping to plot, by default the first.
#' @param ... For `plot()`, arguments of [plot.default()]. Otherwise not used.
#' @return
#' * `ranef()`: a list with a data frame of posterior means for each grouping, as groups by effects. `plot()`
#'   and `autoplot()` draw it as a caterpillar plot.
#' * `VarCorr()`: a list with a covariance matrix for each term. Its attributes `stddev` and `correlation` are
#'   posterior medians. The list's attribute `sc` is the residual standard deviation, as a root mean square
#'   over the training rows.
#'
#' `as.data.frame()` turns either result into lme4's long table. Further columns give the same rows under
#' Python's names, with their credible intervals `lower` and `upper`.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(distance ~ age + (1 | Subject), nlme::Orthodont, ndpost = 50, nchain = 1, seed = 1)
#' VarCorr(fit)
#' plot(ranef(fit))
#' @method ranef iqbart
#' @export
ranef.iqbart <- function(object, level = 0.9, response = object$response[1], ...,
                         condVar = TRUE) { # nolint: object_name_linter. The name is lme4's.
  check_unused(...)
  check_flag(condVar, "condVar")
  reply <- ask_groups(object, "groups.effects", response, level)
  for (name in unique(reply$table$grouping)) {
    own <- reply$table$grouping == name
    reply$table$group[own] <- spelt_as_in(reply$table$group[own], object$model, name)
  }
  parts <- split(reply$table, in_order(reply$table$grouping))
  frames <- Map(function(part, name) {
    groups <- union(intersect(levels(as.factor(object$model[[name]])), part$group), part$group)
    part <- part[order(grepl("^curve\\(|^log spread$", part$effect)), ] # lme4's columns come first.
    means <- lapply(split(part, in_order(part$effect)), function(own) own$mean[match(groups, own$group)])
    data.frame(means, row.names = groups, check.names = FALSE)
  }, parts, names(parts))
  structure(
    frames,
    class = "iq_ranef", table = reply$table, note = reply$note, level = level, condVar = condVar
  )
}

# Groups' labels with their numbers as factor() writes them, such as 1e+05.
spelt_as_in <- function(labels, frame, grouping) {
  columns <- if (grouping %in% names(frame)) grouping else strsplit(grouping, ":", fixed = TRUE)[[1]]
  parts <- strsplit(labels, ":", fixed = TRUE)
  if (!all(columns %in% names(frame)) || any(lengths(parts) != length(columns))) {
    return(labels)
  }
  parts <- lapply(seq_along(columns), function(j) {
    part <- vapply(parts, `[`, "", j)
    column <- frame[[columns[j]]]
    if (is.numeric(column)) as.character(as.vector(as.double(part), typeof(column))) else part
  })
  do.call(paste, c(parts, sep = ":"))
}

#' @rdname ranef.iqbart
#' @method VarCorr iqbart
#' @export
VarCorr.iqbart <- function(x, sigma = 1, level = 0.9, response = x$response[1], ...) {
  check_unused(...)
  if (!missing(sigma)) fail("`sigma` has no meaning for an iqbart fit. Leave it out.")
  reply <- ask_groups(x, "groups.components", response, level)
  term <- rep(seq_along(reply$widths), choose(reply$widths + 1, 2))
  parts <- split(reply$table[seq_along(term), ], term)
  names(parts) <- make.unique(vapply(parts, function(part) part$grouping[1], ""))
  structure(
    lapply(parts, covariance_of),
    class = "iq_varcorr", sc = reply$table$median[length(term) + 1], table = reply$table, note = reply$note
  )
}

ask_groups <- function(fit, name, response, level) {
  if (length(response) != 1 || !response %in% fit$response) {
    fail("`response` must be one of ", toString(fit$response), ".")
  }
  ask(fit, name, list(response = response, level = level))
}

in_order <- function(labels) factor(labels, unique(labels))

# One term's rows of the table of variance components, as lme4's matrix.
covariance_of <- function(part) {
  is_sd <- part$statistic == "sd"
  sd <- stats::setNames(part$median[is_sd], part$effect[is_sd])
  lower <- matrix(0, length(sd), length(sd), dimnames = list(names(sd), names(sd)))
  lower[lower.tri(lower)] <- part$median[!is_sd]
  correlation <- lower + t(lower) + diag(length(sd))
  structure(correlation * outer(sd, sd), stddev = sd, correlation = correlation)
}

#' @export
as.data.frame.iq_ranef <- function(x, row.names = NULL, optional = FALSE, ...) {
  table <- attr(x, "table")
  ranked <- unique(unlist(lapply(x, function(frame) rownames(frame)[order(frame[[1]])])))
  columns <- list(
    grpvar = table$grouping, term = in_order(table$effect), grp = factor(table$group, ranked),
    condval = table$mean, condsd = if (!isFALSE(attr(x, "condVar"))) table$sd
  )
  beside_table(columns, table, row.names, ...)
}

#' @export
as.data.frame.iq_varcorr <- function(x, row.names = NULL, optional = FALSE, ...) {
  parts <- Map(function(covariance, name) {
    pairs <- which(lower.tri(covariance), arr.ind = TRUE)
    effects <- rownames(covariance)
    data.frame(
      grp = name, var1 = c(effects, effects[pairs[, 2]]), var2 = c(effects[NA], effects[pairs[, 1]]),
      vcov = c(diag(covariance), covariance[pairs])
    )
  }, x, names(x))
  residual <- data.frame(grp = "Residual", var1 = NA, var2 = NA, vcov = attr(x, "sc")^2)
  table <- attr(x, "table")
  columns <- do.call(rbind, c(unname(parts), list(residual)))[seq_len(nrow(table)), ]
  beside_table(c(columns, list(sdcor = table$median)), table, row.names, ...)
}

# lme4's columns, and then the table with its intervals. data.frame() passes stringsAsFactors.
beside_table <- function(columns, table, rows, ...) {
  refuse_arguments(setdiff(dots_names(...), "stringsAsFactors"))
  table <- data.frame(c(Filter(Negate(is.null), columns), table), ...)
  rownames(table) <- rows
  table
}

#' @export
print.iq_ranef <- function(x, ...) {
  check_printing(...)
  print(x[names(x)], ...)
  writeLines(strwrap(paste("These are posterior means. In as.data.frame(),", attr(x, "note"))))
  invisible(x)
}

#' @export
print.iq_varcorr <- function(x, digits = 3, ..., row.names = FALSE) {
  check_printing(...)
  print(attr(x, "table"), digits = digits, row.names = row.names, ...)
  writeLines(strwrap(attr(x, "note")))
  invisible(x)
}

#' @rdname ranef.iqbart
#' @export
plot.iq_ranef <- function(x, grouping = names(x)[1], ...) {
  draw_base(caterpillar_picture(x, grouping), ...)
  invisible(x)
}

#' @rdname ranef.iqbart
#' @exportS3Method ggplot2::autoplot
autoplot.iq_ranef <- function(object, grouping = names(object)[1], ...) { # nolint: object_name_linter.
  check_unused(...)
  draw_ggplot(caterpillar_picture(object, grouping))
}

# A panel for each effect, with the groups in the order of the first effect.
caterpillar_picture <- function(x, grouping) {
  if (length(grouping) != 1 || !grouping %in% names(x)) {
    fail("`grouping` must be one of ", toString(names(x)), ".")
  }
  groups <- rownames(x[[grouping]])[order(x[[grouping]][[1]])]
  table <- attr(x, "table")
  table <- table[table$grouping == grouping, ]
  at <- match(table$group, groups)
  panel <- in_order(table$effect)
  is_few <- length(groups) <= 30
  picture(
    list(
      layer("guide", 0, c(0.5, length(groups) + 0.5)),
      layer("segment", table$lower, at, x2 = table$upper, y2 = at, panel = panel),
      layer("dots", table$mean, at, panel = panel)
    ),
    "difference from a typical group", if (is_few) "" else paste0(grouping, ", by rank"),
    paste0(100 * attr(x, "level"), "% credible intervals"),
    yticks = if (is_few) groups, free = TRUE
  )
}
