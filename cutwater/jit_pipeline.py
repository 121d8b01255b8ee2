"""A faster numba pipeline for `cutwater.jit`, which skips the steps that kernels do not need.

numba optimises a function three times over, to remove reference counting, which kernels do not have. It also
optimises and emits each function that a kernel calls, once for each width of integer that it is given.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import infer, infer_global, make_overload_template


class _KernelLibrary(JITCodeLibrary):
    """LLVM code that is optimised once, after all that it calls is linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _CalleeLibrary(_KernelLibrary):
    """LLVM code that is optimised and emitted only as a part of the kernels that call it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy, with the bodies
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these
        super()._finalize_specific()


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CalleeCompiler(KernelCompiler):
    library_class = _CalleeLibrary


def register_callee(function: Callable[..., Any], **options: object) -> None:
    """Let kernels call a Python function. Signed integers widen to int64, so it compiles only once."""
    options |= {"pipeline_class": _CalleeCompiler, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    overload = make_overload_template(function, lambda *_, **__: function, options, False, "never")

    class Widening(overload):  # type: ignore[misc,valid-type]
        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return super().generic(tuple(map(_widened, arguments)), keywords)

    infer_global(function, types.Function(infer(Widening)))


def _widened(argument: Any) -> Any:
    is_signed = isinstance(argument, types.Integer) and getattr(argument, "signed", False)
    return types.int64 if is_signed else argument
