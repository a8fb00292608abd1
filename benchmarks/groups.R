# The peer of groups.py: lmer's normal forecast of held-out rows.

suppressMessages(library(lme4))

# The variance of a row's group effects: conditional for a known group, and between groups for a new one.
effect_variance <- function(fit, test) {
  effects <- ranef(fit, condVar = TRUE)
  Reduce(`+`, lapply(names(effects), function(name) {
    z <- as.matrix(cbind(test, "(Intercept)" = 1)[names(effects[[name]])])
    group <- match(test[[name]], rownames(effects[[name]]))
    conditional <- attr(effects[[name]], "postVar")
    between <- VarCorr(fit)[[name]]
    vapply(seq_along(group), function(i) {
      drop(z[i, ] %*% matrix(if (is.na(group[i])) between else conditional[, , group[i]], ncol(z)) %*% z[i, ])
    }, 0)
  }))
}

forecast <- function(formula, train, test) {
  tables <- lapply(c(train, test), utils::read.csv)
  seconds <- system.time(fit <- suppressMessages(lmer(stats::as.formula(formula), tables[[1]])))
  list(
    mean = predict(fit, tables[[2]], allow.new.levels = TRUE),
    sd = sqrt(sigma(fit)^2 + effect_variance(fit, tables[[2]])),
    seconds = sum(seconds[1:2])
  )
}

# Labels get a letter, so that they stay labels in a CSV file.
export <- function(package, name, path) {
  table <- as.data.frame(get(utils::data(list = name, package = package, envir = environment())))
  table[] <- lapply(table, function(column) if (is.factor(column)) paste0("c", column) else column)
  utils::write.csv(table, path, row.names = FALSE)
}

# The estimate and 90% profile interval of the intercepts' sd, the slopes' sd and their correlation, in turn.
components <- function(formula, path) {
  fit <- suppressMessages(lmer(stats::as.formula(formula), utils::read.csv(path)))
  ends <- suppressWarnings(stats::confint(fit, parm = 1:3, level = 0.9, quiet = TRUE))
  c(rbind(as.data.frame(VarCorr(fit))$sdcor[1:3], t(ends[c(1, 3, 2), ])))
}
