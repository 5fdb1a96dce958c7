"""Every figure by name, and which of them a result has."""

from __future__ import annotations

from matplotlib.figure import Figure

from mtinv_fx.model.errors import InputError, choice
from mtinv_fx.model.results import Evidence, RecordResult, Result

from . import beachballs, fits, maps, summaries
from .catalogue import Catalogue, find_record
from .experiment import materials, mechanisms, responses, sizes, streams

OF_RESULT = {
    "locations": maps.locations,
    "close-up": maps.close_up,
    "beachballs": beachballs.beachballs,
    "source-types": summaries.source_types,
    "history": summaries.history,
    "mechanisms": mechanisms.mechanisms,
    "sizes": sizes.sizes,
    "stream": streams.stream,
    "materials": materials.materials,
    "responses": responses.responses,
}
OF_RECORD = {
    "waveforms": fits.waveform_fits,
    "spectra": fits.spectra,
    "moment-rates": fits.moment_rates,
    "misfit": fits.misfit_slices,
}


def figure(result: Result, kind: str, *, record: str | None = None) -> Figure:
    """One of the report's figures, as a matplotlib `Figure`.

    Of the whole result: "locations", "close-up", "beachballs", "source-types", "history",
    "mechanisms", "sizes", "stream", "materials" and "responses".
    Of one `record`, by default that with the largest reliable event: "waveforms", "spectra",
    "moment-rates" and "misfit".
    """
    choice("the kind of figure", kind, [*OF_RESULT, *OF_RECORD])
    catalogue = Catalogue(result)
    if kind in OF_RESULT:
        if record is not None:
            raise InputError(f"the figure '{kind}' shows all records, so it takes no record")
        if lack := _lacking(catalogue).get(kind):
            raise InputError(f"the result has {lack} that the figure '{kind}' could show")
        return OF_RESULT[kind](catalogue)
    chosen = find_record(result, record)
    evidence = chosen.evidence
    if evidence is None or kind not in record_figures(chosen, evidence):
        raise InputError(f"record {chosen.name} has no evidence for the figure '{kind}'")
    return OF_RECORD[kind](catalogue, chosen, evidence)


def result_figures(catalogue: Catalogue) -> list[str]:
    lacking = _lacking(catalogue)
    return [kind for kind in OF_RESULT if kind not in lacking]


def _lacking(catalogue: Catalogue) -> dict[str, str]:
    """What the result lacks, for each figure that cannot be drawn."""
    result, tensors = catalogue.result, len(catalogue) and not catalogue.is_force
    needs = {
        "close-up": (len(catalogue), "no events"),
        "beachballs": (tensors, "no events"),
        "source-types": (tensors, "no events"),
        "history": (len(catalogue), "no events"),
        "mechanisms": (
            len(mechanisms.classified(catalogue)) >= mechanisms.FEWEST,
            f"fewer than {mechanisms.FEWEST} reliable mechanisms",
        ),
        "sizes": (tensors and catalogue.sizes[catalogue.reliable].any(), "no reliable moments"),
        "stream": (catalogue.streams, "no stream"),
        "materials": (result.materials, "no surveys"),
        "responses": (result.responses, "no learned sensors"),
    }
    return {kind: lack for kind, (present, lack) in needs.items() if not present}


def record_figures(record: RecordResult, evidence: Evidence) -> list[str]:
    lacking = {"moment-rates": not record.events, "misfit": not evidence.slices}
    return [kind for kind in OF_RECORD if not lacking.get(kind)]
