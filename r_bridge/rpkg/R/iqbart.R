#' Fit implicit quantile BART
#'
#' Learn the whole conditional distribution of a response, with posterior uncertainty. Give a formula and
#' data, or `x.train` and `y.train` as in the BART package.
#'
#' A Python package does the computing: run [install_iqbart()] once before the first fit. A fit survives
#' [saveRDS()] and [readRDS()].
#'
#' @section Formulas:
#' * `a:b` and `a * b` both mean `a + b`, since trees find interactions. `y ~ 1` fits the distribution of `y`.
#' * Grouped terms are written as in lme4: `(1 | g)`, `(1 + x | g)`, `(0 + x | g)`, `(x || g)`, `(1 | a/b)`
#'   and `(1 | a:b)`. A random slope must also be a fixed predictor. A group is a label, whatever its class
#'   or order, and a row with a missing label is kept. The dot leaves out the grouping variables. See
#'   [ranef.iqbart()].
#' * `Surv(time, status) ~ x` fits right-censored times. `Surv(y, seen, type = "left")` and
#'   `Surv(low, high, type = "interval2")` are left- and interval-censored. `Surv(entry, time, status)` has
#'   delayed entry. If a subject has several rows, add `cluster(id)`. See [iq_survival()].
#' * `cbind(y1, y2) ~ x` fits several responses.
#' * A term must depend on its own row alone, so `I(x - mean(x))`, `rank(x)` and `cut(x, 3)` are refused.
#'   `scale()`, `poly()` and `ns()` remember their constants, and are safe as whole terms.
#' * `offset(log(t))` makes the mean of a count proportional to `t`. For a continuous response, an offset is
#'   a known shift.
#' * `k | trials(n) ~ x` fits successes in trials. The response may also be a logical, a factor of two
#'   categories, or an ordered factor.
#' * `cluster(id)` makes the rows that share an `id` one unit for all uncertainty, with no random effect.
#' * `strata(g)` is `factor(g)`, `us(x | g)` is `(x | g)`, and `diag(x | g)` is `(x || g)`.
#'
#' @section Data:
#' Predictors may be numbers, logicals, text, factors, ordered factors, dates, times or durations. `integer64`
#' is read as numbers, with or without bit64. So are haven's labelled numbers, whose user-defined missing
#' values are missing; write `haven::as_factor(x)` for categories.
#'
#' @param formula A formula, evaluated as by [lm()].
#' @param data A data frame, list or environment that holds the formula's variables. Or a design from
#'   `survey::svydesign()`, whose weights, strata and first-stage units are used. Its finite population
#'   correction and the precision from calibration are ignored, with a warning.
#' @param x.test New data, at which `yhat.test` is computed.
#' @param ... Options of the Python function `iqbart`, spelt with dots or underscores. The main ones:
#'   * `ntree`, `base`, `power`, `k`, `numcut` and `sparse` set the prior, as in BART. By default `ntree`
#'     falls from 200 to 50 as the smooth centre's share goes from 0 to 1.
#'   * `ndpost` is the number of posterior draws kept, over all chains together. `nskip` is the burn-in of
#'     each chain, and `keepevery` is the thinning. By default these two fall from 500 to 150, and from 2 to
#'     1, as the smooth centre's share goes from 0 to 1.
#'   * `nchain` and `nthread` are the numbers of chains and of threads. The fit does not depend on `nthread`.
#'   * `smooth` centres the trees on a smooth regression for location and scale. The default, `"auto"`, uses
#'     a share of that centre, from 0 to 1, which it finds by stacking the centre with trees alone on held-out
#'     rows. `TRUE` uses all of it, and `FALSE` none. From 1,000 rows on, the centre also borrows from the
#'     nearest training rows, if that improves held-out predictions.
#'   * `bounds` gives the least and greatest possible response, such as `c(0, Inf)`. An infinite or `NA` end
#'     is open. By default they are read from the data, so a response that is never negative stays so.
#'   * `family` is the kind of response: `"continuous"`, `"count"`, `"binary"`, `"ordinal"` or `"binomial"`.
#'     By default it is read from the data, and [summary()] states it. `gaussian`, `poisson` and `binomial`
#'     name those kinds too, and assume no shape.
#'   * `copies` says whether equal rows, and so `weights`, are `"separate"` observations or `"duplicates"`
#'     that add no precision. By default they are separate where chance could have made them equal.
#'   * `fixed.tau` fits only the quantile levels that you give.
#'   * `monotone = TRUE` makes every tree non-decreasing in the quantile level.
#'   * `learning.rate` is the weight of the data against the prior. It is `"auto"`, `"cv"`, `"bootstrap"` or a
#'     number.
#' @param subset The rows to use, evaluated in `data`.
#' @param weights Frequency weights, evaluated in `data`. A weight of 2 counts a row twice, and 0 drops it.
#' @param sampling.weights Inverse probabilities of inclusion on any scale, evaluated in `data`. Estimates
#'   then describe the population, and their uncertainty includes the design effect.
#' @param na.action By default, rows with missing predictors are kept, and rows without a response are dropped
#'   with a warning. [na.omit()], [na.exclude()] and [na.fail()] act as they do for [lm()].
#' @param x.train,y.train A matrix or data frame of predictors, and a vector or matrix of responses. They may
#'   also be the first two arguments.
#' @param seed A whole number, which gives the same fit as that seed in Python. By default it is drawn from
#'   R's generator, so [set.seed()] reproduces a fit.
#' @param verbose Show a progress bar?
#' @return A list of class `iqbart`, with
#' \item{yhat.train, yhat.test}{Posterior draws of the conditional mean, as a matrix of draws by rows.}
#' \item{yhat.train.mean, yhat.test.mean}{Their posterior means.}
#' \item{prob.train, prob.test, prob.train.mean, prob.test.mean}{For a binary response, the same under the
#'   names of BART's `pbart`. They are the probabilities of the second category.}
#' \item{family, categories}{The kind of response, and its labels if it is a factor.}
#' \item{varcount, varprob}{The number of splits on each predictor, and its probability of being chosen for a
#'   split, as matrices of draws by predictors.}
#' \item{varcount.mean, varprob.mean}{Their posterior means.}
#' \item{learning.rate, ndpost, nobs, seed}{The rate used, the numbers of draws and of rows, and the seed.}
#' \item{response, predictors}{The names of the responses and of the predictors.}
#' \item{options}{All options of the fit, under Python's names.}
#' \item{call, terms, model, na.action}{As for [lm()].}
#' \item{inputs}{The variables that computed terms read, such as `wt` for `log(wt)`.}
#' \item{state}{The Python model file, as a raw vector.}
#'
#' The `yhat.*` fields can be large, so `$` and `[[` compute them on first use. They are `NULL` for a fit with
#' `fixed.tau` or several responses. With several responses, each is modelled given the predictors and the
#' responses before it, and the `var*` fields are lists by response.
#' @references O'Hagan and Ročková, "Generative Regression with IQ-BART".
#' @seealso [predict.iqbart()], [summary.iqbart()], [plot.iqbart()], [simulate.iqbart()], [tidy.iqbart()],
#'   [as_draws.iqbart()]; [iq_effects()] and [iq_comparisons()] for effects, [iq_calibration()] and
#'   [iq_compare()] for checks, and [iq_forecast()] for time series.
#' @examplesIf reticulate::py_module_available("iqbart")
#' set.seed(1)
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1)
#' predict(fit, data.frame(speed = c(10, 20)), tau = c(0.1, 0.5, 0.9))
#' @export
iqbart <- function(formula, data, x.test = NULL, ..., subset = NULL, weights = NULL, na.action = NULL,
                   x.train, y.train, seed = NULL, verbose = interactive(), sampling.weights = NULL) {
  call <- match.call()
  if ("sampling_weights" %in% names(call)) {
    return(eval(with_dotted_sampling(call), parent.frame()))
  }
  given <- mget(intersect(c("formula", "x.train", "data", "y.train"), names(call)))
  first <- if (length(given) > 0) given[[1]]
  if (is.character(first) && length(first) == 1) first <- stats::as.formula(first, env = parent.frame())
  positional <- !inherits(first, "formula")
  if (positional) {
    if (length(given) != 2) fail("Call iqbart(y ~ x, data) or iqbart(x.train, y.train).")
    # Of the two, a named x.train is the predictors, and otherwise the first is.
    roles <- c("x.train", "y.train")[if (identical(names(given), c("formula", "x.train"))) 2:1 else 1:2]
    names(call)[match(names(given), names(call))] <- roles
    names(given) <- roles
    input <- matrix_data(given$x.train, given$y.train)
    scope <- parent.frame()
  } else {
    if (!missing(x.train) || !missing(y.train)) fail("Give a formula, or x.train and y.train, not both.")
    input <- list(formula = first, data = given$data)
    if (is.array(input$data)) input$data <- as.data.frame(input$data)
    scope <- environment(first)
  }

  sample <- read_sample(input$data, substitute(sampling.weights), scope)
  input$data <- sample$data
  read <- read_model(
    input$formula, input$data,
    subset = evaluate(substitute(subset), input$data, scope),
    weights = read_weights(substitute(weights), input$data, scope),
    na_action = na.action, sampling = sample$sampling
  )
  object <- list(
    call = call, terms = attr(read$frame, "terms"), positional = positional, variables = read$variables,
    inputs = kept_inputs(read), seed = draw_seed(seed)
  )
  object$groups <- read$groups
  object$specials <- read$specials
  object$sampling.column <- sample$column
  options <- c(python_options(...), list(seed = object$seed, verbose = verbose))
  fit_frame(object, read, x.test, options)
}

# Options may be spelt with underscores, but this one must be evaluated in the data.
with_dotted_sampling <- function(call) {
  names(call)[names(call) == "sampling_weights"] <- "sampling.weights"
  call
}

python_options <- function(...) {
  options <- list(...)
  if (sum(nzchar(names(options))) < length(options)) fail("Name each option, as in ntree = 50.")
  names(options) <- chartr(".", "_", names(options))
  repeated <- names(options)[duplicated(names(options))]
  if (length(repeated) > 0) fail("`", repeated[1], "` is given twice.")
  options
}

# The rows and the formula, as `prepared` in iqbart/_from_r/rows.py takes them.
python_rows <- function(read) {
  frame <- read$frame
  x <- predictor_table(frame)
  y <- response_table(frame)
  check_distinct(c(names(y), names(x)))
  check_responses(y)
  labels <- vapply(do.call(c, lapply(read$groups$bars, `[[`, "variables")), column_name, "")
  orders <- text_orders(c(y, x[setdiff(names(x), labels)]))
  if (!is.null(read$cluster)) {
    name <- column_name(read$specials$cluster)
    if (!name %in% c(names(y), names(x))) x[[name]] <- factor(read$cluster)
  }
  list(
    x = x, y = y, weights = stats::model.weights(frame), sampling = read$sampling, orders = orders,
    event = if (inherits(frame[[1]], "Surv")) surv_columns(frame[[1]])[-1],
    grouped = if (!is.null(read$groups) || !is.null(read$specials)) python_right(read),
    trials = read$specials$trials$text
  )
}

fit_frame <- function(object, read, test, options) {
  rows <- python_rows(read)
  # BART's way of saying "no test data" is an empty matrix.
  test <- if (NROW(test) > 0) new_predictors(object, test)
  if (!is.null(options$family)) options$family <- read_family(options$family, !is.null(rows$trials))
  model <- backend()$Model()
  fields <- invoke(model, "train", c(rows, list(x_test = test, options = options)))
  remember(fields$state, model)

  object$model <- drop_unobserved(read$frame)
  object["na.action"] <- list(attr(object$model, "na.action"))
  object["weights"] <- list(stats::model.weights(object$model))
  object$sampling.weights <- read$sampling$weights[stats::complete.cases(read$frame[[1]])]
  object$response <- names(rows$y)
  object[c("family", "categories", "statistics")] <- fields$kind[c("family", "categories", "statistics")]
  object$predictors <- if (is.null(rows$grouped)) names(rows$x) else as.character(unlist(fields$predictors))
  object["test.rows"] <- list(rownames(test))
  bart <- bart_fields(fields, object$predictors, object$response, !is.null(test))
  structure(c(bart, object), class = "iqbart")
}

# R sorts text by the locale, so its first category, which is the reference, may not be Python's.
text_orders <- function(x) lapply(Filter(is_plain_text, x), function(text) as_values(levels(factor(text))))

check_responses <- function(y) {
  for (name in names(y)) {
    # Python's advice for numbers that are stored as text would give a factor's codes.
    if (is.factor(y[[name]]) && (length(y) > 1 || (nlevels(y[[name]]) > 2 && !is.ordered(y[[name]])))) {
      fail(
        "The response `", name, "` is a factor, so it must stand alone, and have two categories or an ",
        "order. Write ordered(y, levels = ...), or model one category at a time, as in I(y == \"a\") ~ x. ",
        "If its labels are numbers, convert it with as.numeric(as.character())."
      )
    }
    if (kind_of(y[[name]]) %in% c("Date", "POSIXct", "difftime")) {
      fail("The response `", name, "` holds times. Convert it to numbers in the unit you want.")
    }
  }
}

on_demand <- "computed by `$` on first use"

# BART's fields under BART's names. Absent ones stay in the list as NULL, or `$` would match a longer name.
bart_fields <- function(fields, predictors, responses, has_test) {
  several <- length(responses) > 1
  by_response <- function(values, summarise = identity) {
    labelled <- lapply(seq_along(values), function(j) {
      summarise(label(values[[j]], NULL, c(predictors, responses[seq_len(j - 1)])))
    })
    if (several) stats::setNames(labelled, responses) else labelled[[1]]
  }
  train <- if (!several && is.null(fields$options$fixed_tau)) on_demand
  test <- if (has_test) train
  is_binary <- identical(fields$kind$family, "binary")
  chances <- list(prob.train = train, prob.train.mean = train, prob.test = test, prob.test.mean = test)
  own <- list(
    yhat.train = train, yhat.train.mean = train, yhat.test = test, yhat.test.mean = test,
    varcount = by_response(fields$varcount), varcount.mean = by_response(fields$varcount, colMeans),
    varprob = by_response(fields$varprob), varprob.mean = by_response(fields$varprob, colMeans),
    learning.rate = stats::setNames(fields$learning_rate, if (several) responses),
    ndpost = as.integer(fields$options$ndpost), nobs = as.integer(fields$nobs),
    options = fields$options, state = fields$state
  )
  c(own, if (is_binary) chances)
}

#' @export
`[[.iqbart` <- function(x, i, ...) {
  value <- NextMethod()
  if (!identical(value, on_demand)) {
    return(value)
  }
  name <- if (is.character(i)) match.arg(i, names(x)) else names(x)[i]
  name <- sub("^prob", "yhat", name)
  live <- live_entry(x)
  if (is.null(live[[name]])) live[[name]] <- ask(x, "field", list(name = chartr(".", "_", name)))
  rows <- if (startsWith(name, "yhat.test")) x$test.rows else rownames(x$model)[used_rows(x)]
  if (endsWith(name, ".mean")) stats::setNames(live[[name]], rows) else label(live[[name]], NULL, rows)
}

#' @export
`$.iqbart` <- function(x, name) x[[name, exact = FALSE]]

label <- function(values, ...) {
  dimnames(values) <- list(...)
  values
}
