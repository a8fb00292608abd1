# The R half of iqbart.r_bridge. Predictors arrive as a numeric matrix and are named x1, x2, ... here,
# so no text of the user's is ever parsed.

# Call one of the functions below, quietly, and report its value and conditions as data.
# The arguments come in an environment, because gamlss deparses every call on the stack.
run <- function(package, name, arguments, seed) {
  absent <- tryCatch({
    suppressMessages(loadNamespace(package))
    NULL
  }, error = conditionMessage)
  if (!is.null(absent)) {
    return(list(absent = absent))
  }

  # The session may be the user's too: give its random state back.
  home <- globalenv()
  state <- home[[".Random.seed"]]
  on.exit(if (is.null(state)) rm(".Random.seed", envir = home) else home[[".Random.seed"]] <- state)
  set.seed(seed, kind = "default", normal.kind = "default", sample.kind = "default")
  sink(nullfile())
  on.exit(sink(), add = TRUE)

  warnings <- character()
  symbols <- lapply(stats::setNames(nm = names(arguments)), as.name)
  reply <- tryCatch(
    withCallingHandlers(
      list(value = do.call(get(name), symbols, envir = arguments)),
      warning = function(condition) {
        warnings <<- union(warnings, trimws(conditionMessage(condition)))
        tryInvokeRestart("muffleWarning")
      },
      message = function(condition) tryInvokeRestart("muffleMessage")
    ),
    error = function(condition) list(error = trimws(conditionMessage(condition))),
    interrupt = function(condition) list(interrupted = TRUE)
  )
  c(reply, list(warnings = warnings))
}

# A column with a positive count of levels holds factor codes from 0.
as_frame <- function(x, nlevels) {
  frame <- as.data.frame(x)
  names(frame) <- sprintf("x%d", seq_along(frame))
  for (j in which(nlevels > 0)) {
    frame[[j]] <- factor(frame[[j]], levels = seq_len(nlevels[j]) - 1)
  }
  frame
}

fit_gamlss <- function(x, nlevels, y, family, smooth, parameters, n_cyc, term = "pb(%s)") {
  # gamlss looks up its families and smoothers by name on the search path.
  suppressPackageStartupMessages(library("gamlss"))
  if (!all(paste0(c("", "q"), family) %in% getNamespaceExports("gamlss.dist"))) {
    return(list(type = "unknown"))
  }
  distribution <- getExportedValue("gamlss.dist", family)()
  if (distribution$type == "Discrete") {
    return(list(type = "discrete"))
  }
  frame <- as_frame(x, nlevels)
  right <- function(parameter, response = NULL) {
    labels <- ifelse(smooth, sprintf(if (parameter == "mu") "pb(%s)" else term, names(frame)), names(frame))
    stats::reformulate(if (parameter %in% parameters) labels else "1", response, env = asNamespace("gamlss"))
  }
  frame$y <- y
  # pb() keeps its state in the first frame on the stack whose call starts with "gamlss".
  model <- eval(bquote(gamlss(
    .(right("mu", "y")),
    sigma.formula = .(right("sigma")), nu.formula = .(right("nu")), tau.formula = .(right("tau")),
    family = .(call(family)), data = frame, control = gamlss.control(n.cyc = .(n_cyc), trace = FALSE)
  )), list(frame = frame), asNamespace("gamlss"))
  list(type = "continuous", model = serialize(list(model = model, frame = frame), NULL))
}

predict_gamlss <- function(model, x, nlevels, tau) {
  suppressPackageStartupMessages(library("gamlss"))
  saved <- unserialize(model)
  model <- saved$model
  parameters <- lapply(stats::setNames(nm = model$parameters), function(parameter) {
    if (is.null(model[[paste0(parameter, ".formula")]])) { # The family holds this parameter fixed.
      return(rep(model[[paste0(parameter, ".fv")]][1], nrow(x)))
    }
    predict <- stats::predict # pb() looks for a call that starts "predict.gamlss", with no prefix.
    predict(model, what = parameter, newdata = as_frame(x, nlevels), data = saved$frame, type = "response")
  })
  quantile <- getExportedValue("gamlss.dist", paste0("q", model$family[1]))
  at_level <- function(level) as.double(do.call(quantile, c(list(rep(level, nrow(x))), parameters)))
  matrix(vapply(tau, at_level, numeric(nrow(x))), nrow(x))
}

# Coefficients by levels, for a design matrix without its intercept.
fit_rq <- function(x, y, tau, method) {
  at_level <- function(level) quantreg::rq.fit(cbind(1, x), y, tau = level, method = method)$coefficients
  vapply(tau, at_level, numeric(ncol(x) + 1))
}

fit_drbart <- function(x, y, options, mean_file, prec_file) {
  # drbart divides by printevery, and its default is zero for a short chain.
  arguments <- list(y = y, x = x, printevery = 1e9, mean_file = mean_file, prec_file = prec_file)
  draws <- do.call(drbart::drbart, c(arguments, options))$fit
  list(
    draws = serialize(draws[intersect(names(draws), c("ucuts", "phistar", "sigma"))], NULL),
    components = sum(lengths(draws$ucuts) + 1)
  )
}

# Under each draw, y given x is a mixture of normals, one for each interval between the cuts on the latent u.
# Return the mixture over all draws: weights, and components-by-rows matrices of means and deviations.
drbart_mixture <- function(draws, x, variance, mean_file, prec_file) {
  draws <- unserialize(draws)
  read_trees <- function(file) {
    trees <- asNamespace("drbart")$TreeSamples$new()
    trees$load(file)
    trees
  }
  means <- read_trees(mean_file)
  precisions <- if (variance != "const") read_trees(prec_file)
  on.exit({
    rm(means, precisions)
    gc() # R can't see how much memory the trees hold, so it would not collect them in time.
  })
  parts <- lapply(seq_along(draws$ucuts), function(i) {
    edges <- c(0, draws$ucuts[[i]], 1)
    weight <- diff(edges)
    size <- length(weight)
    points <- rbind(edges[-1] - weight / 2, t(x)[, rep(seq_len(nrow(x)), each = size), drop = FALSE])
    sd <- switch(variance,
      const = draws$sigma[i],
      x = rep(1 / sqrt(draws$phistar[i] * precisions$predict_prec_i(t(x), i - 1)), each = size),
      ux = 1 / sqrt(draws$phistar[i] * precisions$predict_prec_i(points, i - 1))
    )
    list(weight = weight, mean = matrix(means$predict_i(points, i - 1), size), sd = matrix(sd, size, nrow(x)))
  })
  stack <- function(name) do.call(rbind, lapply(parts, `[[`, name))
  list(weight = unlist(lapply(parts, `[[`, "weight")) / length(parts), mean = stack("mean"), sd = stack("sd"))
}
