"""Problem and Study, the public faces of a Model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NoReturn, Self, TypeVar, overload

from gpu_reliability._util import limits
from gpu_reliability._util.frozen import FrozenMap
from gpu_reliability.distributions.base import Distribution, finite_number
from gpu_reliability.distributions.foreign import Law, as_distribution
from gpu_reliability.errors import InputError, located, shown
from gpu_reliability.graph.node import Node, variable
from gpu_reliability.graph.parser import check_name, parse
from gpu_reliability.graph.scope import Scope
from gpu_reliability.model.correlation import correlation_of
from gpu_reliability.model.function import Function
from gpu_reliability.model.library import FUNCTIONS
from gpu_reliability.model.limit_state import from_function, from_text
from gpu_reliability.model.model import Model
from gpu_reliability.model.plausibility import never_passed
from gpu_reliability.model.system import system_of
from gpu_reliability.results.result import Result, Results

LimitState = str | Callable[..., Any]


# What a method returns: a Result for a Problem, and Results for a Study.
Found = TypeVar("Found", covariant=True)


class ProblemOrStudy(Generic[Found]):
    _model: Model

    @classmethod
    def _of(cls, model: Model) -> Self:
        holder = cls.__new__(cls)
        holder.__dict__["_model"] = model
        return holder

    @property
    def title(self) -> str:
        """As it was given, or empty."""
        return self._model.title

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: make a new one")


class Problem(ProblemOrStudy[Result]):
    """Random variables and a limit state g. Failure is g < 0.

    Parameters
    ----------
    limit_state : str, callable or mapping
        An expression, or a function whose arguments are named after the variables. For a system, a mapping
        from the names of failure modes to their limit states.
    variables : mapping
        From names to distributions (ours, or frozen ones of scipy.stats), or to plain numbers for constants.
        Their order fixes which random numbers each one gets.
    correlation : mapping, optional
        From pairs of names to Pearson correlations, as in {("R", "S"): 0.5}.
    system : {"series", "parallel"} or int, optional
        How the modes combine, or the number that must fail. "series" by default.
    title : str, optional
        For tables and reports.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> tie = gr.Problem("R - S", {"R": gr.Normal(mean=6, std=0.6), "S": gr.Normal(mean=3, std=0.8)})
    >>> list(tie.variables)
    ['R', 'S']
    """

    def __init__(
        self,
        limit_state: LimitState | Mapping[str, LimitState],
        variables: Mapping[str, Law],
        *,
        correlation: Mapping[tuple[str, str], float] | None = None,
        system: str | int | None = None,
        title: str = "",
    ) -> None:
        laws, modes = _laws(variables), None
        if isinstance(limit_state, Mapping):
            modes = system_of(limit_state, system, partial(_limit_state, laws))
            whole = modes.limit_state(laws)
        elif system is not None:
            raise InputError("system: give the limit state as a mapping from names to failure modes")
        else:
            with located("limit_state"):
                whole = _limit_state(laws, limit_state)
        with located("correlation"):
            if not isinstance(correlation, Mapping | None):
                raise InputError(f'expected a mapping such as {{("R", "S"): 0.5}}, not {shown(correlation)}')
            joint = correlation_of(
                [(pair, finite_number(v)) for pair, v in (correlation or {}).items()], laws
            )
        parts = limit_state if isinstance(limit_state, Mapping) else {"": limit_state}
        formulas = FrozenMap(
            {f"limit state {name}".strip(): _as_written(part) for name, part in parts.items()}
        )
        functions = [Function.bind(part, laws) for part in parts.values() if callable(part)]
        notes = never_passed(functions, laws, isinstance(whole, Node)) if len(functions) == len(parts) else []
        self.__dict__["_model"] = Model(
            laws,
            whole,
            str(title),
            correlation=joint,
            system=modes,
            file_notes=tuple(notes),
            formulas=formulas,
        )

    @property
    def variables(self) -> Mapping[str, Distribution]:
        """Each variable's distribution, by name."""
        return self._model.variables

    @property
    def case(self) -> Mapping[str, Any]:
        """Its labels, if this problem is a case of a study."""
        return self._model.label(0)

    def __repr__(self) -> str:
        return f"<Problem {self.title!r} with variables {shown(list(self.variables))}>"


class Study(ProblemOrStudy[Results], Sequence[Problem]):
    """The cases of a problem file, as a sequence of problems. `load` makes it.

    Give the whole study to a method: it then compiles once, and the cases share their random numbers.

    Examples
    --------
    >>> import gpu_reliability as gr
    >>> from pathlib import Path
    >>> _ = Path("ties.toml").write_text('''
    ... limit_state = "k * R - 3"
    ... variables.R = { dist = "normal", mean = 6, std = 1 }
    ... grid.k = [1, 1.5]
    ... ''')
    >>> study = gr.load("ties.toml")
    >>> len(study), study[1].case
    (2, {'k': 1.5})
    """

    def __init__(self) -> None:
        raise TypeError("a Study comes from load(), for a file with a [grid] or [[rows]]")

    def __len__(self) -> int:
        return self._model.cases

    @overload
    def __getitem__(self, index: int) -> Problem: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Problem]: ...
    def __getitem__(self, index: int | slice) -> Problem | Sequence[Problem]:
        chosen = range(len(self))[index]
        return Problem._of(self._model.only(chosen)) if isinstance(chosen, int) else [self[c] for c in chosen]

    def __repr__(self) -> str:
        return f"<Study {self.title!r} of {len(self)} cases over {', '.join(self._model.labels)}>"


def model_of(problem: object) -> Model:
    if not isinstance(problem, ProblemOrStudy):
        raise InputError(f"expected a Problem or a Study, not {shown(problem)}; read a file with load()")
    return problem._model


def _limit_state(laws: Mapping[str, Distribution], given: object) -> Node | Function:
    if isinstance(given, str):
        return from_text(parse(given), Scope({name: variable(name) for name in laws}, FUNCTIONS))
    if callable(given):
        return from_function(given, laws)
    raise InputError(f"expected an expression or a function, not {shown(given)}")


def _as_written(given: LimitState) -> str:
    return (
        given
        if isinstance(given, str)
        else f"the Python function {getattr(given, '__name__', type(given).__name__)}"
    )


def _laws(variables: Mapping[str, Law]) -> Mapping[str, Distribution]:
    if not isinstance(variables, Mapping) or not variables:
        raise InputError("variables: expected a mapping from names to distributions, with at least one")
    limits.check_limit(len(variables), limits.VARIABLES, "variables")
    laws = {}
    for name, law in variables.items():
        with located("variables"):
            check_name(name)
        with located(f"variables.{name}"):
            laws[name] = as_distribution(law)
    return FrozenMap(laws)
