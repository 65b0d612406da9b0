"""What all distributions share: the ways to give parameters, and their checks."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from gpu_reliability.arrays import AnyArray
from gpu_reliability.errors import CaseError, InputError, located, shown, unknown
from gpu_reliability.frozen import FrozenMap
from gpu_reliability.graph.node import Node, constant
from gpu_reliability.graph.variates import Source

MOMENT_NAMES = ("mean", "nominal", "bias", "std", "cov")
Values = Mapping[str, AnyArray]


def require(holds: AnyArray, message: str, value: AnyArray) -> None:
    """Refuse unless `holds` in every case, quoting `value` in the first case that it does not."""
    if not np.all(holds):
        case = int(np.argmin(holds)) if np.ndim(holds) else None
        raise CaseError(f"{message}, not {value[case] if np.ndim(value) else value:g}", case)


def finite_number(value: object) -> np.float64:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, not {shown(value)}")
    try:
        number = np.float64(value)
    except OverflowError:
        raise InputError("this number is too large") from None
    require(np.isfinite(number), "expected a finite number", number)
    return number


class Distribution(ABC):
    """A random variable's law.

    Give the location as `mean`, or as `nominal` with `bias` (mean = nominal x bias), and the spread as
    `std` or `cov` (std = cov x |mean|). Or give the family's native parameters instead. All are
    keywords. A spread of zero makes a constant.
    """

    _native: ClassVar[tuple[str, ...]] = ()
    _native_defaults: ClassVar[Mapping[str, float]] = {}
    _positive: ClassVar[bool] = False

    mean: float
    std: float
    nominal: float | None
    _given: Values
    _form: Values

    def __init__(self, **parameters: float) -> None:
        with located(type(self).__name__):
            given = {}
            for name, value in parameters.items():
                with located(name):
                    given[name] = finite_number(value)
            self._resolve(given)

    @classmethod
    def _over_cases(cls, given: Values) -> Self:
        """One law for all the cases of a study: each parameter is a number or a column."""
        law = cls.__new__(cls)
        law._resolve(given)
        return law

    def _in_case(self, case: int) -> Self:
        return self._over_cases({k: v[case] if np.ndim(v) else v for k, v in self._given.items()})

    @classmethod
    def _check_names(cls, given: Mapping[str, object]) -> None:
        for name in given:
            if name not in MOMENT_NAMES + cls._native:
                raise unknown("parameter", name, MOMENT_NAMES + cls._native)

    def _resolve(self, given: Values) -> None:
        self._check_names(given)
        with np.errstate(all="ignore"):
            if given.keys() & set(self._native):
                mean, std, form = self._from_native(**self._native_arguments(given))
            else:
                mean, std = self._moments(given)
                if self._positive:
                    require((mean > 0) | ((mean == 0) & (std == 0)), "the mean must be above zero", mean)
                form = self._from_moments(mean, std)
        for value in (mean, std, *form.values()):
            require(np.isfinite(value), "the parameters are too extreme: the moments must be finite", value)
        plain = {"mean": mean, "std": std, "nominal": given.get("nominal")}
        self.__dict__.update({k: v if v is None or np.ndim(v) else float(v) for k, v in plain.items()})
        self.__dict__.update(_given=FrozenMap(given), _form=FrozenMap(form))

    def _native_arguments(self, given: Values) -> Values:
        native = " and ".join(self._native)
        if mixed := [name for name in given if name in MOMENT_NAMES]:
            raise InputError(f"give {native}, or moments, but not both: {mixed[0]} is a moment")
        arguments = {**self._native_defaults, **given}
        if missing := [name for name in self._native if name not in arguments]:
            raise InputError(f"{missing[0]} is missing: give {native}")
        return arguments

    def _moments(self, given: Values) -> tuple[AnyArray, AnyArray]:
        location = [name for name in ("mean", "nominal", "bias") if name in given]
        if location not in (["mean"], ["nominal", "bias"]):
            found = f" (found {' and '.join(location)})" if location else ""
            raise InputError(f"give either mean, or nominal with bias{found}")
        if "bias" in given:
            require(given["bias"] > 0, "bias must be above zero", given["bias"])
        mean = given["mean"] if "mean" in given else given["nominal"] * given["bias"]
        spread = [name for name in ("std", "cov") if name in given]
        if len(spread) == 2:
            raise InputError("give std or cov, not both")
        if not spread:
            return mean, self._implied_std(mean)
        require(given[spread[0]] >= 0, f"{spread[0]} must be zero or more", given[spread[0]])
        return mean, given["std"] if "std" in given else given["cov"] * np.abs(mean)

    def _implied_std(self, mean: AnyArray) -> AnyArray:
        raise InputError("the spread is missing: give std or cov")

    @abstractmethod
    def _from_moments(self, mean: AnyArray, std: AnyArray) -> Values:
        """The numbers that `_transform` takes. They must give the mean exactly when std is 0."""

    def _from_native(self, *args: Any, **native: Any) -> tuple[AnyArray, AnyArray, Values]:
        """The mean, the std and the numbers that `_transform` takes."""
        raise NotImplementedError

    @abstractmethod
    def _transform(self, variate: Source, *args: Any, **form: Any) -> Node:
        """The variable, as an increasing function of its uniform."""

    def _graph(self, variate: Source) -> Node:
        return self._transform(variate, **self._form) if np.any(self.std) else constant(self.mean)

    @property
    def cov(self) -> float:
        """std / |mean|"""
        return self.std / abs(self.mean) if self.mean else (np.inf if self.std else 0.0)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a distribution cannot be changed: make a new one")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        names = [name for name in MOMENT_NAMES + self._native if name in self._given]
        given = ", ".join(f"{name}={np.asarray(self._given[name]).tolist()!r}" for name in names)
        return f"{type(self).__name__}({given})"


def cov_of(mean: AnyArray, std: AnyArray) -> AnyArray:
    return np.where(std > 0, std / mean, 0.0)
