"""Reading one set-up of a channel whose axes are known, with what stands beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.variables import Variable
from cf_ax.files.networks import (
    axes,
    covariances,
    discovery,
    line_of_sight,
    ray_tracing,
    spares,
    units,
)
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.companions import Companions
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.drafts import Draft
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import BOOK_GAIN
from cf_ax.radio import checks


def is_truly_complex(values: np.ndarray) -> bool:
    return bool((np.abs(values.imag) > 1e-9 * np.abs(values.real)).any())


@dataclass(frozen=True)
class Channel:
    """A channel whose axes are known. `own` says whether its name and shape are cf-ax's."""

    name: str
    variable: Variable
    kind: str
    layout: Layout
    own: bool
    scope: Variables
    beside: Companions
    trace: ray_tracing.Trace | None
    mean: line_of_sight.Mean | None

    @property
    def options(self) -> ReadOptions:
        return self.beside.options

    def draft(self, setup: int, findings: Findings) -> Draft:
        parts: dict[str, Any] = self.mean.parts(setup) if self.mean else {}
        over_noise = units.is_over_noise(self.name, self.options)
        if self.kind == "gain":
            values = self.layout.take(self.variable, setup, axes.GAIN)
            parts["gain"] = self._gain(self.name, values, findings, "linear" if self.own else None)
        elif self.trace is not None:
            self._refuse_decibels()
            values = self._finite(setup, ray_tracing.AXES)
            parts["samples"] = self.trace.samples(values, setup, findings)
        else:
            values, over_noise = self._covariance(setup, parts.get("mean"), findings)
            parts["covariance"] = values
        if self.options.transmit_power_dbm is not None and self.kind != "gain":
            findings.doubts.append(f"transmit_power_dbm has no effect on the {self.kind}")
        parts |= self.beside.parts(self.layout, setup, findings, over_noise)
        if over_noise:
            findings.notes.append(f"{self.variable.name} is already over noise.")
            parts["noise_mw"] = 1.0
        passed = [v for name, v in self.scope.items() if not self._is_expected(name, v)]
        left = spares.of_variables(passed, self.layout, setup, self.options, findings)
        return Draft(parts, spares=left, channel=self.name)

    def _refuse_decibels(self) -> None:
        if self.options.unit == "db":
            name = self.variable.name
            raise InputError(f"unit = 'db' is for gains, but {name} holds the {self.kind}")

    def _is_expected(self, name: str, variable: Variable) -> bool:
        """Whether a variable is no rival to the channel, whatever it looks like."""
        if self.beside.fixed:
            return name == "R"
        # The textbook's code draws its samples from R.
        stacked = self.layout.size("ap") * self.layout.size("antenna")
        drawn = len(variable.shape) == 3 and variable.shape[0] == stacked
        return self.name == "R" and drawn and vocabulary.role_of(name) != "mean"

    def _finite(self, setup: int, order: Order) -> np.ndarray:
        values = self.layout.take(self.variable, setup, order)
        if not (finite := np.isfinite(values)).all():
            index = np.unravel_index(finite.argmin(), values.shape)
            place = ", ".join(
                f"{axis.upper() if axis in axes.GAIN else axis} {i}"
                for axis, i in zip(order, index, strict=True)
                if axis in (*self.layout.order, *axes.GAIN)
            )
            value = "NaN" if np.isnan(values[index]) else "infinite"
            raise InputError(
                f"{self.variable.name} at {place} (from 0) is {value}: it must be finite"
            )
        return values

    def _gain(
        self, name: str, values: np.ndarray, findings: Findings, unit: str | None = None
    ) -> np.ndarray:
        shown = self.scope.get(name, self.variable).name
        if is_truly_complex(values):
            raise InputError(f"{shown} is complex, so no gain. For samples, set kind and axes")

        def place(ap: int, ue: int) -> str:
            return f"{shown} at AP {ap}, UE {ue} (from 0)"

        sent_dbm = None
        powers = list(discovery.with_role(self.scope, "transmit_power_dbm").values())
        if vocabulary.quantity_of(name) == "received power" and [v.size for v in powers] == [1]:
            sent_dbm = checks.numeric(powers[0].name, powers[0].numbers()).item()
            findings.used[powers[0].name] = "transmit_power_dbm"
        real = values.real.astype(float)
        return units.linear_gain(
            real, name, place, self.options, findings, unit=unit, sent_dbm=sent_dbm
        )

    def _covariance(
        self, setup: int, mean: np.ndarray | None, findings: Findings
    ) -> tuple[np.ndarray, bool]:
        """The covariances (L, K, M, M), and whether they are over noise."""
        if self.layout.order.count("ap") == 2:
            stacked = self._finite(setup, ("ap", *axes.COVARIANCE))
            values = covariances.blocks(self.variable.name, stacked, findings)
        else:
            values = self._finite(setup, axes.COVARIANCE)
        if not covariances.is_normalised(values):
            self._refuse_decibels()
        if self.beside.fixed:
            return values, False
        values, agreeing = self._with_gains(values, mean, setup, findings)
        by_size = self.name == "R" and covariances.may_be_over_noise(values)
        return values, by_size or units.is_over_noise(agreeing or self.name, self.options)

    def _with_gains(
        self, covariance: np.ndarray, mean: np.ndarray | None, setup: int, findings: Findings
    ) -> tuple[np.ndarray, str | None]:
        """Scale normalised covariances by the gains beside them; name the gains if they agree."""
        scope, layout, normalised = self.scope, self.layout, covariances.is_normalised(covariance)
        names = [
            n for n in scope if vocabulary.kind_of(n) in ("gain", "path-loss") and scope[n].size > 1
        ]
        if BOOK_GAIN not in scope and not (normalised and names):
            return covariance, None
        if BOOK_GAIN not in scope and len(names) > 1:
            raise Unsettled(f"the gains may be any of {listing(names)}. Set ignore to all but one")
        name = BOOK_GAIN if BOOK_GAIN in scope else names[0]
        variable = scope[name]
        found = layout.companions(variable.shape, [layout.link_order])
        if not found:
            raise InputError(f"{variable} does not fit the covariances, which are {layout}")
        values = found[0].take(variable, setup, axes.GAIN)
        gain = self._gain(name, values, findings if normalised else Findings())
        findings.used[variable.name] = "scale" if normalised else "check"
        if normalised:
            findings.notes.append(
                f"The covariances have unit gain, so {variable.name} scales them."
            )
            return covariance * gain[..., None, None], name
        scattered = covariances.gain_of(covariance)
        whole = scattered if mean is None else scattered + (np.abs(mean) ** 2).mean(axis=-1)
        if any(np.allclose(own, gain, rtol=0.05, atol=0) for own in (scattered, whole)):
            return covariance, name
        findings.doubts.append(f"{variable.name} disagrees with the covariances, and is ignored")
        return covariance, None
