"""What all distributions share: the ways to give parameters, and their checks."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np

from gpu_reliability._util.arrays import AnyArray, Floats
from gpu_reliability._util.frozen import FrozenMap
from gpu_reliability.distributions.quadrature import on_scores
from gpu_reliability.errors import CaseError, InputError, located, shown, unknown
from gpu_reliability.graph.node import Node, constant
from gpu_reliability.graph.variates import Source

MOMENT_NAMES = ("mean", "nominal", "bias", "std", "cov")
T = TypeVar("T")
Values = Mapping[str, AnyArray]


def require(holds: AnyArray, message: str, value: AnyArray) -> None:
    """Refuse unless `holds` in every case, quoting `value` in the first case that it does not."""
    if not np.all(holds):
        case = int(np.argmin(holds)) if np.ndim(holds) else None
        raise CaseError(f"{message}, not {value[case] if np.ndim(value) else float(value):g}", case)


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
    """A random variable's law, and the base of every family.

    Give one location and one spread, or the family's native parameters instead. All are keywords. A spread of
    zero makes a constant.

    Parameters
    ----------
    mean : float, optional
        The location.
    nominal, bias : float, optional
        The location, as mean = nominal x bias.
    std : float, optional
        The spread.
    cov : float, optional
        The spread, as std = cov x abs(mean).

    Attributes
    ----------
    mean, std, cov : float
        The moments, however the law was given.
    nominal : float or None
        The nominal value, if one was given.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> law = gr.Gumbel(nominal=2, bias=1.5, cov=0.25)
    >>> law.mean, law.std
    (3.0, 0.75)
    """

    _native: ClassVar[tuple[str, ...]] = ()
    _native_defaults: ClassVar[Mapping[str, float]] = {}
    # Parameters that go with moments and with native ones alike, and their defaults.
    _extras: ClassVar[Mapping[str, float | None]] = {}
    _positive: ClassVar[bool] = False
    _heavy_tailed: ClassVar[bool] = False
    # True if other moments give the law another shape, and not just another place and scale.
    _reshapes: ClassVar[bool] = False
    _notes: tuple[str, ...] = ()

    mean: float
    std: float
    nominal: float | None
    _given: Values
    _form: Values

    def __new__(cls, *_: Any, **parameters: Any) -> Self:
        # Before Python checks the keywords of __init__, as it would suggest no spelling.
        with located(cls.__name__):
            cls._check_names(parameters)
        return super().__new__(cls)

    def __init__(self, **parameters: float | None) -> None:
        self._take(parameters)

    def _take(self, arguments: Mapping[str, Any]) -> None:
        """`arguments` are those of a constructor, where None stands for one that was left out."""
        with located(type(self).__name__):
            given: dict[str, Any] = {}
            for name in self._names():
                if arguments.get(name) is not None:
                    given[name] = self._checked(name, arguments[name])
            self._resolve(given)

    def _checked(self, name: str, value: object) -> Any:
        with located(name):
            return finite_number(value)

    @classmethod
    def _over_cases(cls, given: Values) -> Self:
        """One law for all the cases of a study: each parameter is a number or a column."""
        law = cls.__new__(cls)
        law._resolve(given)
        return law

    def _in_cases(self, cases: AnyArray) -> Self:
        def chosen(value: Any) -> Any:
            if isinstance(value, Distribution):
                return value._in_cases(cases)
            return value[cases] if isinstance(value, np.ndarray) and value.ndim else value

        return self._over_cases({name: chosen(value) for name, value in self._given.items()})

    def _with_moments(self, mean: AnyArray, std: AnyArray) -> Self:
        return self._over_cases({"mean": mean, "std": std, **self._with_extras(self._given)})

    @classmethod
    def _names(cls) -> tuple[str, ...]:
        return (*MOMENT_NAMES, *cls._native, *cls._extras)

    @classmethod
    def _check_names(cls, given: Mapping[str, object]) -> None:
        for name in given:
            if name not in cls._names():
                raise unknown("parameter", name, cls._names())

    def _with_extras(self, given: Values) -> Values:
        for name, default in self._extras.items():
            if default is None and name not in given:
                raise InputError(f"{name} is missing")
        return {name: given.get(name, np.float64(default or 0)) for name, default in self._extras.items()}

    def _resolve(self, given: Values) -> None:
        self._check_names(given)
        extras = self._with_extras(given)
        with np.errstate(all="ignore"):
            if native := bool(given.keys() & set(self._native)):
                mean, std, form = self._from_native(**{**self._native_arguments(given), **extras})
            else:
                mean, std = self._moments(given)
                if self._positive:
                    require((mean > 0) | ((mean == 0) & (std == 0)), "the mean must be above zero", mean)
                form = self._from_moments(mean, std, **extras)
        for value in (*(() if native and self._heavy_tailed else (mean, std)), *form.values()):
            require(np.isfinite(value), "the parameters are too extreme: the moments must be finite", value)
        self._settle(given, mean, std, form)

    def _settle(self, given: Values, mean: AnyArray, std: AnyArray, form: Values) -> None:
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

    def _from_moments(self, *args: Any, **extras: Any) -> Values:
        """The numbers that `_transform` takes, from the mean and std. With std 0 they must give the mean."""
        raise NotImplementedError

    def _from_native(self, *args: Any, **native: Any) -> tuple[AnyArray, AnyArray, Values]:
        """The mean, the std and the numbers that `_transform` takes."""
        raise NotImplementedError

    @abstractmethod
    def _transform(self, variate: Source, *args: Any, **form: Any) -> Node:
        """The variable, as an increasing function of its uniform."""

    def _parameters(self) -> Values:
        """The native parameters and the extra ones, under the names by which they are given."""
        known = {**self._given, **self._form}
        return {name: known[name] for name in (*self._native, *self._extras) if name in known}

    def _graph(self, variate: Source) -> Node:
        return self._transform(variate, **self._form) if np.any(self.std) else constant(self.mean)

    def _at(self, z: AnyArray, cases: AnyArray = slice(None)) -> Floats:
        """The variable where its normal score is z. The last axis of z runs over the cases."""
        return self._remembered("on scores", lambda: on_scores(self._graph))(z, cases)

    def _remembered(self, name: str, make: Callable[[], T]) -> T:
        """For what is derived from the law, and is asked for many times in one analysis."""
        derived = self.__dict__.setdefault("_derived", {})
        if name not in derived:
            derived[name] = make()
        return derived[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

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
        plain = {
            k: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for k, v in self._given.items()
        }
        given = ", ".join(f"{name}={plain[name]!r}" for name in self._names() if name in plain)
        return f"{type(self).__name__}({given})"


def cov_of(mean: AnyArray, std: AnyArray) -> AnyArray:
    return np.where(std > 0, std / mean, 0.0)
