"""A progress bar that appears only when the work turns out to be long."""

from tqdm import tqdm

_QUIET_SECONDS = 5.0


def progress_bar(shown: bool, title: str, unit: str, total: int | None = None) -> tqdm:
    return tqdm(
        desc=title,
        unit=unit,
        total=total,
        delay=_QUIET_SECONDS,
        mininterval=1.0,
        leave=False,
        disable=not shown,
    )
