"""The progress bar."""

from iqbart import iqbart, simulate
from iqbart._common.progress import Progress


def test_every_stage_is_named(capsys):
    iqbart("y ~ x", simulate.mixture(60, seed=0), ntree=5, nskip=8, ndpost=8, verbose=True, seed=0)
    shown = capsys.readouterr().err
    assert shown.index("choosing the scale") < shown.index("sampling") < shown.index("finishing: 100%")


def test_the_time_left_counts_only_the_time_spent_sampling():
    with Progress(shown=True) as progress:
        clock = [0.0]
        progress.bar._time, progress.bar.start_t = lambda: clock[0], 0.0
        clock[0] = 100.0  # spent on the centre
        progress.stage("sampling", 40)
        with progress.sweeps(10):
            clock[0] = 120.0
        assert progress.bar.postfix == "about 01:00 left"
