# Reaching Python, and the cache of live models. A fit itself holds only its model file, as a raw vector.

# As PROTOCOL and REVISION in iqbart/_from_r/model.py.
protocol <- 1
revision <- 4
cache_size <- 3
session <- new.env(parent = emptyenv())

fail <- function(...) stop(..., call. = FALSE)

import_problem <- function(error) {
  cause <- trimws(conditionMessage(error))
  started <- reticulate::py_available()
  remedy <- paste0(
    "Run install_iqbart() with the folder of a clone, a wheel or a git URL",
    paste(sprintf(", unset %s", chosen_by_variable()), collapse = ""),
    if (started) ", restart R, and load iqbart before other packages that use Python", ".\n", cause
  )
  if (grepl("shared library|enable-shared|libpython", cause)) {
    return(paste("reticulate needs a Python with a shared library, and this one has none.", remedy))
  }
  python <- if (started) paste0(" from ", reticulate::py_config()$python)
  paste0("The Python package iqbart could not be imported", python, ". ", remedy)
}

# Python looks in the working folder first. In a clone it would find the source, with no compiled sampler.
import_installed <- function() {
  code <- c(
    "import sys", "path = sys.path", "sys.path = [folder for folder in path if folder]",
    "try:", "    import iqbart", "finally:", "    sys.path = path"
  )
  # Older versions of reticulate also take any pyproject.toml there for Poetry's, and warn about it.
  quiet <- function(w) {
    if (grepl("use Poetry|'pyproject.toml' file", conditionMessage(w))) tryInvokeRestart("muffleWarning")
  }
  withCallingHandlers(
    reticulate::py_run_string(paste(code, collapse = "\n"), local = TRUE, convert = FALSE),
    warning = quiet
  )
}

backend <- function() {
  if (is.null(session$module)) {
    module <- tryCatch({
      choose_python()
      import_installed()
      reticulate::import("iqbart.r_bridge._rpkg", convert = FALSE)
    }, error = function(error) fail(import_problem(error)))
    number <- function(name) if (reticulate::py_has_attr(module, name)) as_r(module[[name]]) else 0
    if (number("PROTOCOL") != protocol || number("REVISION") < revision) {
      fail(
        "The R and Python packages iqbart are of different versions. Run install_iqbart() with the clone ",
        "that the R package came from, and restart R."
      )
    }
    session$module <- module
  }
  session$module
}

# Hand an interrupt that Python took on to R, as if R had taken it.
interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

# Call a method of a Python `Model`, and signal its warnings and error as R's own.
invoke <- function(model, name, arguments) {
  message <- encode(arguments)
  reply <- decode(reticulate::py_to_r(model$call(name, message)))
  if (isTRUE(reply$interrupted)) interrupt()
  for (text in reply$warnings) warning(text, call. = FALSE)
  if (!is.null(reply$error)) fail(reply$error)
  reply$value
}

# An entry is an environment, which also keeps the fields that are computed on demand.
remember <- function(bytes, model) {
  entry <- list2env(list(bytes = bytes, model = model), parent = emptyenv())
  session$cache <- utils::head(c(entry, session$cache), cache_size)
  entry
}

live_entry <- function(object) {
  for (entry in session$cache) {
    if (identical(entry$bytes, object$state)) {
      return(entry)
    }
  }
  model <- backend()$Model()
  invoke(model, "load", list(model = object$state))
  remember(object$state, model)
}

ask <- function(object, name, arguments = list()) invoke(live_entry(object)$model, name, arguments)

# Call Python for work that needs no fit.
ask_python <- function(name, arguments) invoke(backend()$Model(), name, arguments)

# A seed for Python from R's generator, so that set.seed() governs it.
draw_seed <- function(seed) if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed
