"""Calls into MNE's readers: quiet, and failing in one clear line."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError


@contextmanager
def through_mne(task: str, advice: str) -> Iterator[Any]:
    """Yield the ``mne`` module. Its readers fail with every kind of error on a damaged file."""
    import mne

    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield mne
        except HeadFemError:
            raise
        except ImportError as error:
            raise HeadFemError(f"Cannot {task}: {_brief(error)}. Install it.") from error
        except Exception as error:
            raise HeadFemError(f"Cannot {task}: {_brief(error)}. {advice}") from error


def is_fif(path: Path) -> bool:
    """Whether the name is that of a file in MNE's own format."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:240].rstrip(".") or type(error).__name__
