# The peers of survival.py. Each takes training rows, test rows and quantile levels, and returns quantiles.

library(survival)

# A survival curve that never falls far enough gets a quantile beyond every horizon.
from_curves <- function(times, curves, tau) {
  beyond <- c(times, 10 * max(times))
  t(apply(curves, 1, function(curve) beyond[findInterval(tau, 1 - curve, left.open = TRUE) + 1]))
}

peers <- list(
  "Kaplan-Meier" = function(train, test, tau) {
    fit <- survfit(Surv(time, status) ~ 1, train)
    from_curves(fit$time, matrix(fit$surv, nrow(test), length(fit$time), byrow = TRUE), tau)
  },
  Cox = function(train, test, tau) {
    fit <- survfit(coxph(Surv(time, status) ~ ., train, model = TRUE), test, se.fit = FALSE)
    from_curves(fit$time, t(fit$surv), tau)
  },
  Weibull = function(train, test, tau) {
    predict(survreg(Surv(time, status) ~ ., train), test, type = "quantile", p = tau)
  },
  forest = function(train, test, tau) {
    fit <- ranger::ranger(Surv(time, status) ~ ., train, num.threads = 1, seed = 1)
    curves <- predict(fit, test, num.threads = 1)
    from_curves(curves$unique.death.times, curves$survival, tau)
  }
)

# The complete cases, with a column `time` and a logical column `status`.
cases <- function(data, time, status, predictors) {
  stats::na.omit(data.frame(time = as.double(time), status, data[predictors]))
}

deaths <- survival::colon[survival::colon$etype == 2, ]
trial <- survival::pbc[!is.na(survival::pbc$trt), ]
sets <- list(
  lung = with(survival::lung, cases(survival::lung, time, status == 2, c(
    "age", "sex", "ph.ecog", "ph.karno", "pat.karno", "wt.loss"
  ))),
  veteran = with(survival::veteran, cases(survival::veteran, time, status == 1, c(
    "trt", "celltype", "karno", "diagtime", "age", "prior"
  ))),
  pbc = cases(trial, trial$time, trial$status == 2, c(
    "trt", "age", "sex", "ascites", "hepato", "spiders", "edema", "bili", "albumin", "copper", "alk.phos",
    "ast", "platelet", "protime", "stage"
  )),
  gbsg = with(survival::gbsg, cases(survival::gbsg, rfstime, status == 1, c(
    "age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon"
  ))),
  colon = cases(deaths, deaths$time, deaths$status == 1, c(
    "rx", "sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg"
  ))
)

held_out <- function(set, peer, train, test, tau) peers[[peer]](sets[[set]][train, ], sets[[set]][test, ], tau)
