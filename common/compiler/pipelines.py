"""Numba's pipelines, less the work that our kernels and steps do not need."""

from typing import Any

from numba import types
from numba.core import codegen, compiler, ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NoPythonSupportedFeatureValidation


class _KernelLibrary(codegen.JITCodeLibrary):
    """Leaves unoptimised the long wrapper that unpacks Python's arguments, which runs only once."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in (each for each in module.functions if not each.is_declaration):
            passes, builder = self._codegen._function_pass_manager()
            passes.run(function, builder)


class _BareLibrary(_KernelLibrary):
    """Optimises once. Numba's first round serves only to remove reference counts."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _StepLibrary(_KernelLibrary):
    """Holds a step's instructions for its callers, which inline them and optimise the whole.

    Numba would otherwise optimise them and make machine code again at each level of calls.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    """Reads each variable index of an array as unsigned.

    Numba otherwise tests it for a count from the end, which is a third of a step's instructions.
    """

    _name = "blockcost_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for node, signature in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", "") == "getitem"
            if is_access and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                if not _counts_from_end(state.func_ir, node.index):
                    del state.calltypes[node]
                    state.calltypes[node] = signature.replace(
                        args=(array, _unsigned(index), *value)
                    )
        return True


def _counts_from_end(function: Any, index: Any) -> bool:
    """Say whether an index is, or holds, a negative constant."""
    made = ir_utils.guard(ir_utils.get_definition, function, index)
    if getattr(made, "op", "") == "build_tuple":
        return any(_counts_from_end(function, item) for item in made.items)
    value = made.value if isinstance(made, ir.Const | ir.Global | ir.FreeVar) else None
    parts = value if isinstance(value, tuple) else (value,)
    return any(isinstance(part, int) and part < 0 for part in parts)


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


class KernelCompiler(compiler.Compiler):
    """Compiles a function that Python may call."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        library = _KernelLibrary if self.state.flags.nrt else _BareLibrary
        self.state.library = library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class StepCompiler(compiler.Compiler):
    """Compiles a function that only kernels call."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        context = self.state.targetctx = self.state.targetctx.subtarget()
        self.state.library = _StepLibrary(context.codegen(), "step")
        # Numba knows a function by its entry point. Any built-in will do, as it is never called.
        context.get_executable = lambda *_: object().__sizeof__

    def define_pipelines(self) -> list[Any]:
        """Return numba's usual passes, and ours."""
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndices, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]
