"""A progress bar on standard error, where that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(doing: str, is_wanted: bool = True) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to tell how much is done, and of how much."""
    # Here, since it is slow to import, and the process of a backtest never needs it.
    import rich.console

    console = rich.console.Console(stderr=True)
    if not (is_wanted and console.is_terminal):
        yield lambda done, total: None
        return
    import rich.progress

    with rich.progress.Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
