"""A short description of each instrument's text export. A new instrument is one more entry.

A header's settings have these roles:

    interval, rate   the sampling
    start            the time of the first sample
    zero             the number of the sample at time 0
    trigger          the time of a hit on the test's running clock
    date, hour       when a segment began
    scale            the factor from the samples to their unit
    time_scale       the seconds in one unit of the interval
    count            the number of samples in the file
    offset           the time of one segment's trigger after the first's, last in its line
    unit, time_unit  of the samples and of the times
    channel, label   a channel's own name, and the one that the user gave it
    segments, length how many segments follow each other, and the rows in each
    test             the test that a hit belongs to
    axis             what the samples are a function of
    decimal          the decimal mark
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

HEAD_CHARACTERS = 4096  # in which an instrument is recognised

# Keys that mean the same wherever they stand.
_COMMON = {
    "interval": "sampl(e|ing)(interval|period)|time(interval|step|increment)|interval|dt|deltat"
    "|xinc(rement)?",
    "rate": "sampl(e|ing)(rate|freq(uency)?)|rate|fs",
    "start": "t0|starttime|xorigin",
    "zero": "pretrigger(samples|points)",
    "unit": "(vert(ical)?|y(axis)?|signal|data|amplitude|values?|physical)?units?"
    "|(all)?(values|data|amplitudes?|signals?)(are)?in",
    "time_unit": "(horizontal|horz|x(axis)?|time)units?",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Dialect:
    """All patterns are regular expressions, and ignore the letter case.

    mark: matches the start of a line near the top of such a file.
    keys: for each role, the header's keys, without spaces, punctuation and units.
    headings: the plain spelling of the instrument's own headings; "" passes over a column.
    headed: False if no line of headings stands above the samples.
    unit, time_unit: hold where neither the file nor the case states one.
    packets: segments may follow each other with no count of them, and a header or none.
    joins: segments that follow each other with no gap are one recording.
    day_first: a date of three numbers starts with its day, unless it starts with its year.
    aside: the lines that open and close a block that is to be passed over.
    """

    name: str
    mark: str = ""
    keys: Mapping[str, str] = field(default_factory=dict)
    headings: Mapping[str, str] = field(default_factory=dict)
    headed: bool = True
    unit: str = "V"
    time_unit: str = "s"
    packets: bool = False
    joins: bool = False
    day_first: bool = False
    aside: tuple[str, str] | None = None

    @cached_property
    def _roles(self) -> list[tuple[str, re.Pattern[str]]]:
        return [(role, re.compile(key)) for role, key in [*self.keys.items(), *_COMMON.items()]]

    def role(self, key: str) -> str | None:
        folded = re.sub(r"[^\w#]|_", "", key.lower())
        return next((role for role, keys in self._roles if keys.fullmatch(folded)), None)

    def plain(self, heading: str) -> str:
        for pattern, spelling in self.headings.items():
            if match := re.fullmatch(pattern, heading, re.IGNORECASE):
                return match.expand(spelling)
        return heading


_NEXT = r'"?\s*[,;\t]\s*"?'  # from one cell to the next
_RIGOL_HEADINGS = {
    r"X\(CH\d+\) \[Second\]": "time [s]",
    r"X\((CH\d+)\)(.*)": r"\1\2",
    r"(CH\d+|MATH\d*)([VAWU])": r"\1 (\2)",
}

PLAIN = Dialect(name="text", unit="", time_unit="")
DIALECTS = (
    Dialect(
        name="LabVIEW",
        mark=r"LabVIEW Measurement|\*\*\*End_of_Header"
        r"|(?=.*\bComment\b).*\bX[_ ]Value\b|X_Value\t",
        keys={
            "interval": "deltax",
            "start": "x0",
            "date": "date",
            "hour": "time",
            "unit": "yunitlabel",
            "time_unit": "xunitlabel",
            "length": "samples",
            "axis": "xdimension",
            "decimal": "decimalseparator",
        },
        headings={"Comment": ""},
        packets=True,
        joins=True,
        aside=("***Start_Special***", "***End_Special***"),
    ),
    Dialect(
        name="InSite",
        mark=r"ATF v\d|\[TraceData\]",
        keys={
            "interval": "tsamp",
            "time_scale": "timeunits",
            "scale": "amptovolts",
            "count": "tracepoints",
            "date": "date",
            "hour": "time",
        },
        headed=False,
        day_first=True,
    ),
    Dialect(
        name="AEwin",
        mark="TIME OF TEST *:|NUMBER OF DATA POINTS PER WAVEFORM",
        keys={
            "trigger": "timeoftest",
            "channel": "channelnumber",
            "test": "sourcefilename",
            "axis": "datatype",
        },
        headed=False,
    ),
    Dialect(
        name="Yokogawa",
        mark=r"HResolution\b",
        keys={
            "interval": "hresolution",
            "start": "hoffset",
            "unit": "vunit",
            "time_unit": "hunit",
            "channel": "tracename",
            "segments": "blocknumber",
            "length": "blocksize",
            "date": "date",
            "hour": "time",
        },
        headed=False,
    ),
    Dialect(
        name="LeCroy",
        mark=r"LECROY|Segments\W+\d+\W+SegmentSize",
        keys={"segments": "segments", "length": "segmentsize", "offset": r"#\d+"},
    ),
    Dialect(
        name="Keysight Infiniium, one source",
        mark=f"File Format{_NEXT}WaveformX?YValues",
        keys={"start": "xorg", "channel": "sourcename", "date": "date", "hour": "time"},
        headed=False,
    ),
    Dialect(
        name="Keysight Infiniium",
        mark=r"XOrg\b",
        keys={"start": "xorg", "segments": "segments", "length": "points"}
        | {"date": "date", "hour": "time"},
        headings={"Time Tags.*|double": "time", "float|Data:?": "value"},
    ),
    Dialect(
        name="Keysight InfiniiVision, segmented",
        mark="points/segment",
        keys={"length": "pointssegment"},
        packets=True,
    ),
    Dialect(name="Keysight InfiniiVision", mark=rf'x-axis{_NEXT}(\d\b|.*\n"?second)'),
    Dialect(
        name="Rigol, with sample numbers",
        mark=f"(Sequence|Counter){_NEXT}(Volt|Amp|Watt|Unknown)|X{_NEXT}.*Start{_NEXT}Increment",
        keys={"start": "start", "interval": "increment"},
        headings={"X": "sequence"} | _RIGOL_HEADINGS,
    ),
    Dialect(
        name="Rigol",
        mark=rf"(X|Time){_NEXT}(CH ?\d+ ?\(V\)|X\(CH)|X{_NEXT}CH\d.*\n\"?Second"
        rf"|X\(CH\d\){_NEXT}CH|(Time ?\(s\){_NEXT})?CH\d+V\b|.*\btInc ?=",
        keys={"interval": "tinc"},
        headings={"X": "time"} | _RIGOL_HEADINGS,
    ),
    Dialect(
        name="Siglent",
        mark=f'Record Length{_NEXT}Analog|Second{_NEXT}Value|Source{_NEXT}C.*\n"?Second'
        rf"|Record Length{_NEXT}\d+{_NEXT}{_NEXT}Source",
        keys={"channel": "source"},
    ),
    Dialect(
        name="Tektronix",
        mark=f"Waveform Type{_NEXT}ANALOG|Zero Index|Pt Fmt|Point Format"
        rf"|Record Length{_NEXT}[\d.,e+]+{_NEXT}(Points)?{_NEXT}[-+]?\d",
        keys={
            "zero": "zeroindex|triggerpoint",
            "channel": "source|channel",
            "label": "labels?",
            "segments": "fastframecount",
            "length": "recordlength",
        },
        headings={r".* Peak Detect": ""},
    ),
    Dialect(
        name="PicoScope",
        mark=rf"\w+{_NEXT}(Channel|Kanal|Canale?|Kanaal|Voie) [A-H]\b.*\n\"?\(",
    ),
)
_MARKS = [(dialect, re.compile(f'(?im)^"?(?:{dialect.mark})')) for dialect in DIALECTS]
_ANY_MARK = re.compile(f'(?im)^"?(?=[^-+\\d])(?:{"|".join(d.mark for d in DIALECTS)})')


def dialect_of(text: str) -> Dialect:
    """That of the file which starts with `text`."""
    head = text[:HEAD_CHARACTERS]
    if not _ANY_MARK.search(head):
        return PLAIN
    return next(dialect for dialect, mark in _MARKS if mark.search(head))
