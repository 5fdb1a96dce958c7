"""What a run has done."""

from contextlib import contextmanager
from unittest import mock

from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.logs import Logs


def saved_entries(out):
    """The ids of all that is saved in an output folder, finished or not."""
    logs = Logs(out / "records")
    logs.refresh()
    return logs._rows["id"].tolist()


@contextmanager
def inverted():
    """The names of the records that this process saves meanwhile."""
    names, save = [], Journal.save

    def noting(journal, record, *more, **options):
        names.append(record.name)
        return save(journal, record, *more, **options)

    with mock.patch.object(Journal, "save", noting):
        yield names
