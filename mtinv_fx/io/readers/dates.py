"""One clock for records whose files each start at time 0 and carry a date."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import RecordSource, Waveforms
from mtinv_fx.model.surveys import Shot, Surveys

from .listing import StoredRecord, date_of
from .recording import Date, earliest


def on_one_clock(waveforms: Waveforms, surveys: Surveys | None) -> tuple[Waveforms, Surveys | None]:
    """With dated records in order of time, on the clock of the earliest, which is left as it is.

    A shot's time is stated on its file's own clock, and moves with its record.
    """
    everything = [*waveforms.records, *(surveys.records if surveys else ())]
    dated = [source for source in everything if isinstance(source, StoredRecord) and source.date]
    if len({source.date for source in dated}) < 2:
        return waveforms, surveys
    first = min(dated, key=_date)
    zero = earliest(date_of(path, first.options) for path in first.files)

    def moved(sources: Sequence[RecordSource]) -> list[RecordSource]:
        return [
            replace(source, zero=zero)
            if isinstance(source, StoredRecord) and source.date not in (0, first.date)
            else source
            for source in sorted(sources, key=lambda source: (not _date(source), _date(source)))
        ]

    if surveys is not None:
        records = {source.name: source for source in moved(surveys.records)}
        shots = tuple(_moved_shot(shot, records.get(shot.record)) for shot in surveys.shots)
        surveys = replace(surveys, records=list(records.values()), shots=shots)
    return replace(waveforms, records=moved(waveforms.records)), surveys


def _date(source: RecordSource) -> Date:
    return source.date if isinstance(source, StoredRecord) else 0


def _moved_shot(shot: Shot, source: RecordSource | None) -> Shot:
    if not isinstance(source, StoredRecord) or not source.zero:
        return shot
    began = source.date
    with suppress(InputError, OSError):  # reported when the record is read
        began = source.load().began(source.options) or source.zero
    return replace(shot, time=shot.time + float(began - source.zero))
