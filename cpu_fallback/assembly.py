"""A small writer of LLVM text. llvmlite's own builder is far slower on wide vector constants."""

from collections.abc import Iterator
from contextlib import contextmanager


class Module:
    def __init__(self) -> None:
        self._parts: list[str] = []
        self._declarations: dict[str, None] = {}

    def declare(self, text: str) -> None:
        self._declarations[text] = None

    def integers(self, values: list[int]) -> str:
        """A constant array of i64, by name."""
        name = f"@integers{len(self._declarations)}"
        items = ", ".join(f"i64 {value}" for value in values)
        self.declare(f"{name} = private constant [{len(values)} x i64] [{items}]")
        return name

    @contextmanager
    def function(self, name: str, parameters: str, returns: str = "void") -> Iterator["Function"]:
        """A function that returns a value writes its own `ret`."""
        body = Function(self)
        yield body
        if returns == "void":
            body.do("ret void")
        linkage = "" if name == "kernel" else "internal "
        self._parts.append(f"define {linkage}{returns} @{name}({parameters}) #0 {{\n{body.text()}\n}}")

    def text(self) -> str:
        wide = 'attributes #0 = { nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }'
        return "\n".join([*self._declarations, *self._parts, wide])


class Function:
    def __init__(self, module: Module) -> None:
        self.module = module
        self._lines = ["entry:"]
        self._block = "entry"

    def text(self) -> str:
        return "\n".join(self._lines)

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self.do(f"{name} = {instruction}")
        return name

    def call(self, returns: str, name: str, *arguments: tuple[str, str]) -> str:
        """Call an intrinsic with (type, value) pairs."""
        self.module.declare(f"declare {returns} @{name}({', '.join(kind for kind, _ in arguments)})")
        return self.let(f"call {returns} @{name}({', '.join(map(' '.join, arguments))})")

    def address(self, element: str, base: str, index: str | int) -> str:
        return self.let(f"getelementptr {element}, ptr {base}, i64 {index}")

    def load(self, element: str, base: str, index: str | int) -> str:
        return self.let(f"load {element}, ptr {self.address(element, base, index)}")

    def splat(self, lanes: int, element: str, scalar: str) -> str:
        vector = f"<{lanes} x {element}>"
        first = self.let(f"insertelement {vector} poison, {element} {scalar}, i32 0")
        return self.let(f"shufflevector {vector} {first}, {vector} poison, <{lanes} x i32> zeroinitializer")

    def _enter(self, label: str) -> None:
        self.do(f"{label}:")
        self._block = label

    @contextmanager
    def loop(self, stop: str | int, step: int = 1) -> Iterator[str]:
        """Count from 0 while below `stop`. The body runs at least once."""
        label, before = f"loop{len(self._lines)}", self._block
        self.do(f"br label %{label}")
        self._enter(label)
        self.do(f"%{label}.i = phi i64 [0, %{before}], [%{label}.next, %{label}.end]")
        yield f"%{label}.i"
        self.do(f"br label %{label}.end")
        self._enter(f"{label}.end")
        self.do(f"%{label}.next = add i64 %{label}.i, {step}")
        again = self.let(f"icmp ult i64 %{label}.next, {stop}")
        self.do(f"br i1 {again}, label %{label}, label %{label}.done")
        self._enter(f"{label}.done")

    @contextmanager
    def rarely(self, condition: str) -> Iterator[None]:
        label = f"if{len(self._lines)}"
        self.module.declare('!0 = !{!"branch_weights", i32 1, i32 100}')
        self.do(f"br i1 {condition}, label %{label}, label %{label}.done, !prof !0")
        self._enter(label)
        yield
        if not self._lines[-1].startswith("ret "):
            self.do(f"br label %{label}.done")
        self._enter(f"{label}.done")
