"""Where a search keeps its trials, so that it can be resumed and shared."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import optuna
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from sqlalchemy.exc import SQLAlchemyError

from edge_agent.errors import InputError

_JOURNAL_START = b'{"op_code"'


@contextmanager
def open_study(location: str | None, name: str) -> Iterator[optuna.Study]:
    """`location` is a database URL or a journal file. Without one, nothing is kept."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield _create_or_load(location, name)
    except (SQLAlchemyError, StorageInternalError) as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise _unusable(location, cause) from None


def _create_or_load(location: str | None, name: str) -> optuna.Study:
    try:
        return optuna.create_study(
            storage=_storage(location), study_name=name, direction="maximize", load_if_exists=True
        )
    except ImportError as error:
        driver = getattr(error.__cause__, "name", None) or error.name
        raise _unusable(location, f"its driver, {driver}, is not installed") from None
    except (ValueError, KeyError, RuntimeError):
        raise _unusable(location, "it is malformed, damaged or of another Optuna") from None


def _storage(location: str | None) -> BaseStorage:
    if location is None:
        return InMemoryStorage()
    if "://" in location:
        return RDBStorage(location)
    path = Path(location)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(0)
        # Optuna would append to any file that it is given.
        if not _JOURNAL_START.startswith(file.read(len(_JOURNAL_START))):
            raise _unusable(location, "it holds something other than an Optuna journal")
    return JournalStorage(JournalFileBackend(location, JournalFileOpenLock(location)))


def _unusable(location: str | None, cause: str) -> InputError:
    without_secrets = re.sub(r"(?<=://).*@|\?.*", "", location or "")
    return InputError(
        f"{without_secrets}: cannot keep the study: {cause}; --storage takes a file, or a "
        "database URL such as sqlite:///study.db"
    )
