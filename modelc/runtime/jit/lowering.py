"""Turning Python functions into machine code with numba, in a fraction of its usual time.

numba optimises and emits each function, and then again inside each of its callers. Here a function
that only compiled code calls stays as unoptimised LLVM code, and each whole is optimised once.
"""

import dis
import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler, config, cpu, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from modelc.runtime.jit.simd import FUSING, LANES, WIDTH
from modelc.runtime.jit.structs import COLUMN, ROWS

# LLVM cannot vectorise a loop that calls these, and if asked to, says so on the user's terminal.
_SCALAR_CALLS = {"special", "arcsinh", "arccosh", "arctanh", "expm1", "log1p", "logaddexp"}
if binding.llvm_version_info < (20,):
    _SCALAR_CALLS |= {"tan", "arcsin", "arccos", "arctan", "arctan2", "sinh", "cosh", "tanh"}


class _Unoptimised(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Leave it to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """Code that is optimised in one pass. Its loops run over lanes, so none is vectorised."""

    vectorise = False
    _optimize_functions = _Unoptimised._optimize_functions

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
        tuning.loop_vectorization, tuning.slp_vectorization = self.vectorise, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing is linked to this, so the cache needs only its names, and loads faster."""
        names = (function.name for function in self.get_defined_functions())
        return binding.parse_assembly("".join(f'define void @"{x}"() {{ret void}}' for x in names))


class _Vectorised(_Whole):
    vectorise = True


class ForKernel(compiler.Compiler):
    """The pipeline for a model's function."""

    library: type[JITCodeLibrary] = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _remembering(self.state.typingctx):
            return super().compile_extra(function)


class _Lean(compiler.Compiler):
    """The passes that the solver's plain code needs. It has no closures, and nothing to free."""

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("modelc")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.InlineOverloads,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class ForPart(ForKernel, _Lean):
    """The pipeline for a part of the solver."""


@contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Have numba find the type of each call once. It would try every template every time."""
    resolve, collecting = typing.resolve_function_type, gc.isenabled()
    known = functools.cache(lambda function, arguments: resolve(function, arguments, {}))
    typing.resolve_function_type = lambda function, arguments, keywords: (
        resolve(function, arguments, keywords) if keywords else known(function, tuple(arguments))
    )
    gc.disable()  # Collections find little here, and take a twentieth of the time.
    try:
        yield
    finally:
        del typing.resolve_function_type
        if collecting:
            gc.enable()


class ForWideKernel(ForKernel):
    """The pipeline that makes a model's function a loop over eight points, and vectorises that."""

    library = _Vectorised

    def compile_extra(self, function: Any) -> Any:
        each = _at_each_point(function)
        self.state.typingctx.refresh()

        def wide(t: Any, y: Any, lag: Any, p: Any, out: Any) -> None:
            each(t, y, lag, p, out)

        wide.__qualname__, wide.__module__ = function.__qualname__, function.__module__
        self.state.flags.noalias = True
        return super().compile_extra(wide)


def lower(function: Any, arguments: tuple[Any, ...], inline: bool, own: bool) -> Any:
    """Compile a function as far as LLVM code. The solver's `own` may fuse products and sums."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
    flags.fastmath = cpu.FastMathOptions({"contract"} if own else False)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__qualname__)
    pipeline = _Lean if own else compiler.Compiler
    return pipeline(typing, target, library, arguments, None, flags, {}).compile_extra(function)


def call_lowered(context: Any, builder: Any, code: Any, values: Any) -> Any:
    """Call lowered code, which raises no exceptions."""
    context.add_linking_libs([code.library])
    _, result = context.call_internal_no_propagate(builder, code.fndesc, code.signature, values)
    return result


def register(function: Callable[..., Any], inline: bool) -> None:
    """Let compiled code call `function`."""
    version = functools.cache(lambda arguments: lower(function, arguments, inline, own=True))

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, _: Any) -> Any:
            return version(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_lowered(context, builder, version(signature.args), values)


def _on_lanes(function: Any, parameters: Any) -> Any:
    """Lower a kernel with lanes for its numbers, if it has loops, which LLVM would not vectorise.

    Return None for any other, and for one that does what lanes cannot, such as to branch.
    """
    if all(step.opname != "FOR_ITER" for step in dis.get_instructions(function)):
        return None
    before = FUSING.set(())
    try:
        return lower(function, (LANES, ROWS, ROWS, parameters, ROWS), True, own=False)
    except TypingError:
        return None
    finally:
        FUSING.reset(before)


def _at_each_point(function: Callable[..., None]) -> Any:
    @intrinsic
    def each(_: Any, t: Any, y: Any, lag: Any, p: Any, out: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            if code := _on_lanes(function, p):
                times = builder.bitcast(values[0], context.get_value_type(LANES).as_pointer())
                call_lowered(context, builder, code, (builder.load(times, align=8), *values[1:]))
                return
            code = lower(function, (types.float64, COLUMN, COLUMN, p, COLUMN), True, own=False)
            with cgutils.for_range(builder, ir.IntType(64)(WIDTH)) as loop:
                time, y, lag, out = (builder.gep(values[k], [loop.index]) for k in (0, 1, 2, 4))
                call_lowered(context, builder, code, (builder.load(time), y, lag, values[3], out))
                last = builder.basic_block
            if _SCALAR_CALLS.isdisjoint(function.__code__.co_names):
                last.terminator.set_metadata("llvm.loop", _in_lanes(builder.module))

        return types.void(t, y, lag, p, out), generate

    return each


def _in_lanes(module: Any) -> Any:
    """Return the hint that a loop is best done in one vector. LLVM may decline."""
    width = module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(WIDTH)])
    hint = module.add_metadata([width, module.add_metadata(["llvm.loop.unroll.disable"])])
    hint.operands = (hint, *hint.operands)
    return hint
