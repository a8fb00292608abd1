"""Python prefers the compiled module of this name, and so comes here only if that is absent."""

raise ImportError(
    "Python found iqbart's source folder, whose sampler is not compiled. Start Python in another folder "
    "to use the installed package, or run `pip install -e .` here."
)
