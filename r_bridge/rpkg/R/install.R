# Setting up the Python half, and finding it again.

environment_name <- "r-iqbart"

# The working folder may be a clone, whose uncompiled source would hide the installed package. Python puts
# that folder on its path as '', unless PYTHONSAFEPATH is set.
ignore_working_folder <- "import sys; sys.path = [folder for folder in sys.path if folder]"

#' Install the Python half of iqbart
#'
#' Make a virtual environment named `r-iqbart`, and install into it the Python package that does the
#' computing. Later R sessions find it by themselves. Call it again after each update of the R package.
#'
#' A Python that you choose yourself comes first: `RETICULATE_PYTHON`, `RETICULATE_PYTHON_ENV`, or a call to
#' [reticulate::use_python()]. An R session has only one Python, so if another package has already started
#' one, restart R and load iqbart first.
#'
#' The environment is in [reticulate::virtualenv_root()]. `reticulate::virtualenv_remove("r-iqbart")` removes
#' it.
#'
#' @param source The folder of a clone of iqbart, a wheel or source archive, or a git URL, which may end in
#'   `@tag`. A wheel is already compiled. The other sources need a C compiler.
#' @param python The Python to make the environment from: 3.10 or later, with a shared library, and not
#'   free-threaded. Giving it replaces an existing environment. By default an existing one is kept, or else
#'   the first suitable Python on the `PATH` is used.
#' @return Invisibly, the path of the environment's Python.
#' @examples
#' \dontrun{
#' install_iqbart("~/src/iqbart")
#' }
#' @export
install_iqbart <- function(source = ".", python = NULL) {
  requirement <- pip_requirement(source)
  target <- reticulate::virtualenv_python(environment_name)
  if (!is.null(python) || !is_suitable(target)) {
    run(suitable_python(python), c("-m", "venv", "--clear", dirname(dirname(target))), "make the environment")
  }
  folder <- tempfile("wheel")
  on.exit(unlink(folder, recursive = TRUE))
  pip <- function(what, ...) run(target, c("-m", "pip", "--disable-pip-version-check", ...), what)
  pip("build iqbart, which needs a C compiler", "wheel", "--no-deps", "--wheel-dir", folder, requirement)
  wheel <- list.files(folder, "^iqbart-.*[.]whl$", full.names = TRUE)
  if (length(wheel) != 1) fail(source, " holds a Python package other than iqbart.")
  pip("install what iqbart needs", "install", wheel)
  # pip takes a newer build with the same version number for the one that it has.
  pip("install iqbart", "install", "--quiet", "--force-reinstall", "--no-deps", wheel)
  run(target, c("-c", paste0(ignore_working_folder, "; import iqbart")), "import iqbart")
  message("iqbart is installed in ", dirname(dirname(target)), ".", installation_notes())
  invisible(target)
}

installation_notes <- function() {
  c(
    if (reticulate::py_available()) " Restart R to use it.",
    sprintf(" Unset %s, which chooses another Python.", chosen_by_variable())
  )
}

chosen_by_variable <- function() {
  names <- c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV")
  names[nzchar(Sys.getenv(names))]
}

# A bare name is never passed on: pip would fetch whatever bears it in the public index.
pip_requirement <- function(source) {
  if (!is.character(source) || length(source) != 1 || is.na(source)) fail("`source` must be one path or URL.")
  if (file.exists(source)) {
    if (dir.exists(source) && !file.exists(file.path(source, "pyproject.toml"))) {
      fail(normalizePath(source), " has no pyproject.toml. Give `source` the top folder of a clone.")
    }
    return(normalizePath(source))
  }
  url <- sub("^([[:alnum:]_.-]+@[^:/]+):", "ssh://\\1/", source)
  if (!grepl("^[a-z+]+://", url)) {
    fail("There is no file or folder ", source, ". Give `source` a clone of iqbart, a wheel or a git URL.")
  }
  if (grepl("^git[+]|[.](whl|zip|tar[.]gz)$", url)) url else paste0("git+", url)
}

# R puts the system's libraries first for the programs that it starts. A Python from pyenv would then load the
# system's libpython in place of its own, and lose modules such as ssl, which pip needs.
call_python <- function(python, arguments, ...) {
  variables <- character()
  if (Sys.info()[["sysname"]] == "Linux") {
    ask <- shQuote(c("-c", "import sys; print(sys.base_prefix)"))
    prefix <- suppressWarnings(system2(python, ask, stdout = TRUE, stderr = FALSE))
    folders <- c(file.path(prefix, "lib"), Sys.getenv("LD_LIBRARY_PATH"))
    variables <- paste0("LD_LIBRARY_PATH=", shQuote(paste(folders[nzchar(folders)], collapse = ":")))
  }
  system2(python, shQuote(arguments), env = variables, ...)
}

run <- function(python, arguments, what) {
  if (call_python(python, arguments) != 0) fail("Could not ", what, ". The lines above say why.")
}

succeeds <- function(python, code) {
  arguments <- c("-c", paste(code, collapse = "; "))
  # A broken Python may not start at all, which is an error to system2().
  status <- function() suppressWarnings(call_python(python, arguments, stdout = FALSE, stderr = FALSE))
  file.exists(python) && tryCatch(status() == 0, error = function(e) FALSE)
}

# reticulate runs this script of its own before it starts a Python. That of 1.28 fails from Python 3.12 on.
suits_reticulate <- function(python) {
  script <- system.file("config", "config.py", package = "reticulate")
  !nzchar(script) || suppressWarnings(call_python(python, script, stdout = FALSE, stderr = FALSE)) == 0
}

is_suitable <- function(python) is_complete(python) && suits_reticulate(python)

# Neither reticulate nor iqbart's wheels work with such a build.
is_free_threaded <- function(python) {
  succeeds(python, c("import sys, sysconfig", "sys.exit(not sysconfig.get_config_var('Py_GIL_DISABLED'))"))
}

is_complete <- function(python) {
  !is_free_threaded(python) && succeeds(python, c(
    "import ensurepip, glob, os, sys, sysconfig",
    "get = lambda name: sysconfig.get_config_var(name) or ''",
    "stem = '/libpython%d.%d*.' % sys.version_info[:2]",
    "files = [glob.glob(get(d) + stem + e) for d in ('LIBDIR', 'LIBPL') for e in ('so*', 'dylib')]",
    "shared = os.name == 'nt' or get('PYTHONFRAMEWORK') or any(files)",
    "sys.exit(not (shared and sys.version_info >= (3, 10)))"
  ))
}

suitable_python <- function(python) {
  usual <- c("python3", "python", paste0("python3.", 20:10), "/usr/bin/python3")
  candidates <- Sys.which(if (is.null(python)) usual else path.expand(python))
  found <- Find(is_suitable, candidates)
  if (is.null(found) && !is.null(too_new <- Find(is_complete, candidates))) {
    fail(
      "reticulate ", format(utils::packageVersion("reticulate")), " cannot start ", too_new, ". Update it ",
      "with install.packages(\"reticulate\"), or give `python` an older Python, of version 3.10 or later."
    )
  }
  if (is.null(found) && !is.null(threaded <- Find(is_free_threaded, candidates))) {
    fail(
      threaded, " is a free-threaded Python, which iqbart cannot use from R. Give `python` an ordinary ",
      "build, such as reticulate::install_python(\"3.12:latest\")."
    )
  }
  if (is.null(found)) {
    fail(
      if (is.null(python)) "Found no" else paste(python, "is not a"),
      " Python of 3.10 or later with a shared library and the venv module. On Debian or Ubuntu, install ",
      "python3-venv and python3-dev. Elsewhere, add python = reticulate::install_python(\"3.12:latest\")."
    )
  }
  unname(found)
}

# Only a hint, which counts if another package starts Python before iqbart does.
.onLoad <- function(libname, pkgname) {
  if (reticulate::virtualenv_exists(environment_name)) {
    reticulate::use_virtualenv(environment_name, required = FALSE)
  }
}

# Settle on a Python that has iqbart, before reticulate starts one: that can't be undone in this session.
choose_python <- function() {
  if (reticulate::py_available() || length(chosen_by_variable()) > 0 || is_declared_to_reticulate()) {
    return(invisible())
  }
  if (reticulate::virtualenv_exists(environment_name)) {
    # reticulate warns before it overrides the user's own use_python(), so stopping there leaves that in
    # force.
    tryCatch(reticulate::use_virtualenv(environment_name, required = TRUE), warning = identity)
    return(invisible())
  }
  # Finding nothing chosen, reticulate would download a Python without iqbart: a temporary environment from
  # 1.41 on, and Miniconda before. With both turned off, it looks on the PATH.
  off <- c(RETICULATE_USE_MANAGED_VENV = "no", RETICULATE_MINICONDA_ENABLED = "FALSE")
  off <- off[!nzchar(Sys.getenv(names(off)))]
  if (length(off) > 0) do.call(Sys.setenv, as.list(off))
  on.exit(Sys.unsetenv(names(off)))
  python <- reticulate::py_discover_config("iqbart")$python
  probe <- c(ignore_working_folder, "import importlib.util as u", "sys.exit(not u.find_spec('iqbart'))")
  if (is.null(python) || !succeeds(python, probe)) stop("It is not installed.")
  tryCatch(reticulate::use_python(python, required = TRUE), warning = identity)
}

# From 1.41 on, py_require("iqbart @ <URL>") has reticulate install it by itself.
is_declared_to_reticulate <- function() {
  "py_require" %in% getNamespaceExports("reticulate") &&
    any(grepl("iqbart", getExportedValue("reticulate", "py_require")()$packages))
}
