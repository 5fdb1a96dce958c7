"""One survey: its spectra, what a fit makes of it, and what the user should be told."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.inverse.imaging.spectra import SurveySpectra, early_omega, shot_spectra, weigh
from mtinv_fx.inverse.imaging.uniform import SurveyFit
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import Image, Shot, SurveyedMaterial, own_material

FEWEST_SENDERS = 3  # to tell the sensors' responses from the paths between them
WELL_EXPLAINED, EXPLAINED = 0.8, 0.5
_MOST_NAMED = 5


def can_fit_responses(shots: Sequence[Shot]) -> bool:
    return len({shot.sender for shot in shots}) >= FEWEST_SENDERS


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """Of one survey, with no `material` if it is left out.

    passed_over: the reason, by the shot's name.
    unusable: (channels,) the share of the shots in which each was left out, if any were read.
    """

    material: SurveyedMaterial | None
    remarks: tuple[str, ...]
    passed_over: Mapping[str, str]
    unusable: Floats | None

    @property
    def unexplained(self) -> float:
        return 1 - self.material.variance_reduction if self.material else 1.0


@dataclass(eq=False)
class Survey:
    """`read` are the shots that have `spectra`, and `unread` says why the others have none.

    The `early` spectra are at `early_omega`.
    """

    shots: tuple[Shot, ...]
    unread: dict[Shot, str] = field(default_factory=dict)
    read: tuple[Shot, ...] = ()
    spectra: SurveySpectra | None = None
    early: SurveySpectra | None = None
    fit: SurveyFit | None = None

    def load(self, case: Case, omega: Complexes, duration: float) -> None:
        """At ω − iα (F,) in rad/s, from `duration` seconds after each shot."""
        assert case.surveys is not None
        sources = {source.name: source for source in case.surveys.records}
        guess, names = own_material(case.specimen, case.material), [s.name for s in case.sensors]
        fastest = math.sqrt(max(guess.moduli.values()) / guess.density)
        found, both = {}, np.concatenate([omega, early_omega(omega)])
        for shot in self.shots:
            try:
                record = sources[shot.record].read()
                found[shot] = shot_spectra(record, shot, case.sensors, both, duration, fastest)
            except InputError as error:
                self.unread[shot] = str(error)
        self.read = tuple(found)
        if can_fit_responses(self.read) or (found and not case.learn):
            senders = [names.index(shot.sender) for shot in found]
            self.spectra, self.early = (
                weigh([(values[half], noise[half]) for values, noise in found.values()], senders)
                for half in (slice(len(omega)), slice(len(omega), None))
            )

    def held_responses(self, case: Case, omega: Complexes) -> Complexes | None:
        """The stated ones (F, channels), where there are too few senders to fit them."""
        return None if can_fit_responses(self.read) else sensor_transfer(case.sensors, omega)

    @property
    def time(self) -> float:
        return (self.shots[0].time + self.shots[-1].time) / 2

    @property
    def is_good(self) -> bool:
        return self.fit is not None and self.fit.explained >= EXPLAINED

    def outcome(self, image: Image | None = None) -> Outcome:
        """With an `image`, the fit is of its mean moduli."""
        passed_over = {shot.record: reason for shot, reason in self.unread.items()}
        if self.fit is not None and self.is_good:
            misfits = (
                s.record for s, used in zip(self.read, self.fit.used, strict=True) if not used
            )
            passed_over |= dict.fromkeys(misfits, "it does not fit the others, so check its sender")
        return Outcome(
            material=self._material(image) if self.is_good else None,
            remarks=tuple(self._remarks("its image" if image else "a uniform material")),
            passed_over=passed_over,
            unusable=self.spectra.unusable_shares() if self.spectra else None,
        )

    def _remarks(self, model: str) -> list[str]:
        name, fit = f"the survey at {self.time:.6g} s", self.fit
        if fit is None:
            causes = [f" (shot {shot.record}: {why})" for shot, why in self.unread.items()]
            return [f"{name} is left out, as it has too few usable shots{''.join(causes[:1])}"]
        if not self.is_good:
            return [
                f"{name} is left out, as no material near the stated one explains it (the best "
                f"explains {max(fit.explained, 0):.0%}): check the senders, the sensors' places, "
                "the stated speeds, and that the shots stand above the noise"
            ]
        remarks = []
        if fit.explained < WELL_EXPLAINED:
            remarks.append(f"{model} explains only {fit.explained:.0%} of {name}")
        if fit.contradicted:
            remarks.append(
                f"the first arrivals of {name} give other moduli than its echoes, so its bars are "
                "wide: check the specimen's size, its platens, its faces and the shots' times"
            )
        if fit.unfixed.any():
            loose = [
                key for key, flag in zip(fit.material.moduli, fit.unfixed, strict=True) if flag
            ]
            remarks.append(
                f"{name} does not fix {', '.join(loose)}, which follow the stated material"
            )
        return remarks

    def _material(self, image: Image | None) -> SurveyedMaterial:
        assert self.fit is not None
        material = self.fit.material
        values = material.moduli | {"q": material.q or math.inf}
        stds = {f"{key}_std": std for key, std in zip(values, self.fit.stds.tolist(), strict=True)}
        return SurveyedMaterial(
            time=self.time,
            density=material.density,
            variance_reduction=self.fit.variance_reduction,
            image=image,
            **values,
            **stds,
        )


def warnings_of(outcomes: Sequence[Outcome], case: Case) -> list[str]:
    remarks = [remark for outcome in outcomes for remark in outcome.remarks]
    return [*remarks, *_of_shots(outcomes), *_of_channels(outcomes, case)]


def _of_shots(surveys: Sequence[Outcome]) -> list[str]:
    """One warning for each reason, since a fault tends to recur in every survey."""
    shots = defaultdict(list)
    for survey in surveys:
        for shot, reason in survey.passed_over.items():
            shots[reason].append(shot)
    warnings = [
        f"shot {first} is passed over: {reason}"
        + (f". The same holds for {_some_of(others)}" if others else "")
        for reason, (first, *others) in shots.items()
    ]
    if rest := [name for names in list(shots.values())[_MOST_NAMED:] for name in names]:
        warnings[_MOST_NAMED:] = [f"more shots are passed over: {_some_of(rest)}"]
    return warnings


def _some_of(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _of_channels(surveys: Sequence[Outcome], case: Case) -> list[str]:
    """For sensors that could not be used in most shots of some survey."""
    shares = np.array([each.unusable for each in surveys if each.unusable is not None])
    return [
        f"sensor {sensor.name} is missing, flat or clipped in most shots of {count} of the "
        f"{len(surveys)} surveys, and is left out of those shots"
        for sensor, count in zip(case.sensors, (shares > 0.5).sum(axis=0), strict=True)
        if count and not sensor.dead
    ]
