skip_without_python()
skip_if_not_installed("callr")

test_that("a saved fit predicts the same in a new session, which an interrupt leaves usable", {
  fit <- quick(y ~ x + g, make())
  path <- tempfile()
  saveRDS(fit, path)
  result <- callr::r(function(path, signal) {
    library(iqbart)
    fit <- readRDS(path)
    before <- predict(fit)
    outcome <- "interrupted"
    if (signal) {
      # However busy the machine, the signal comes during the sweeps.
      reticulate::py_run_string(paste(
        "import os, signal, sys, threading, time, traceback",
        "def interrupt(main=threading.get_ident()):",
        "    while traceback.extract_stack(sys._current_frames()[main])[-1].name != 'run_stage':",
        "        time.sleep(0.05)",
        "    time.sleep(1)",
        "    os.kill(os.getpid(), signal.SIGINT)",
        "threading.Thread(target=interrupt, daemon=True).start()",
        sep = "\n"
      ))
      outcome <- tryCatch(
        iqbart(dist ~ speed, cars, nskip = 1e7, nchain = 1, smooth = FALSE, transform = FALSE),
        interrupt = function(condition) "interrupted"
      )
    }
    again <- iqbart(dist ~ speed, cars, ntree = 5, nskip = 5, ndpost = 8)
    list(before = before, outcome = outcome, after = predict(fit), nobs = nobs(again))
  }, list(path, .Platform$OS.type == "unix"), timeout = 300)
  expected <- predict(fit)
  expect_identical(result, list(before = expected, outcome = "interrupted", after = expected, nobs = 50L))
})

test_that("a fit holds only native objects, and a damaged one is an error", {
  fit <- quick(dist ~ speed, cars)
  types <- rapply(unclass(fit), typeof)
  expect_false(any(types %in% c("environment", "externalptr", "closure")))
  fit$state <- fit$state[1:100]
  expect_error(predict(fit), class = "simpleError")
})

test_that("an absent Python package gets installation advice", {
  empty <- tempfile()
  skip_if(system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", empty)) != 0)
  message <- callr::r(
    function() tryCatch(iqbart::iqbart(dist ~ speed, cars), error = conditionMessage),
    env = c(callr::rcmd_safe_env(), RETICULATE_PYTHON = reticulate::virtualenv_python(empty), PYTHONPATH = "")
  )
  expect_match(message, "could not be imported.*install_iqbart")
})

test_that("a Python without a shared library is named as the cause", {
  cause <- simpleError("Python shared library not found, Python bindings not loaded.")
  expect_match(import_problem(cause), "needs a Python with a shared library")
})

test_that("install_iqbart hands pip a path or a URL, never a name to look up", {
  expect_identical(pip_requirement("https://example.invalid/a@v1"), "git+https://example.invalid/a@v1")
  expect_identical(pip_requirement("git@example.invalid:a/b.git"), "git+ssh://git@example.invalid/a/b.git")
  expect_identical(pip_requirement("https://example.invalid/a.whl"), "https://example.invalid/a.whl")
  expect_error(pip_requirement("some-name"), "no file or folder some-name")
  expect_error(pip_requirement(R.home()), "no pyproject.toml")
  expect_error(suitable_python(tempfile()), "is not a Python of 3.10")
})

test_that("with nothing installed, reticulate is not left to make an empty environment", {
  result <- callr::r(function() {
    Sys.unsetenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV", "RETICULATE_USE_MANAGED_VENV"))
    Sys.setenv(WORKON_HOME = tempfile(), RETICULATE_VIRTUALENV_ROOT = tempfile())
    search <- function(...) stop("managed: ", Sys.getenv("RETICULATE_USE_MANAGED_VENV"))
    utils::assignInNamespace("py_discover_config", search, "reticulate")
    message <- tryCatch(iqbart::iqbart(dist ~ speed, cars), error = conditionMessage)
    list(message = message, after = Sys.getenv("RETICULATE_USE_MANAGED_VENV"))
  })
  expect_match(result$message, "install_iqbart.*managed: no")
  expect_identical(result$after, "")
})
