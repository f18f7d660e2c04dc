"""numba's compiler, arranged for many small kernels that call each other.

Left to itself, numba optimises each function and makes machine code of it, and then does both again within
every caller. Here a callee stays as plain LLVM code. Only a function that Python or a hook enters is
optimised, once, with all that it reaches.
"""

import copy
import functools
import inspect
import operator as operators
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import (
    codegen,
    compiler,
    compiler_machinery,
    cpu,
    ir,
    ir_utils,
    registry,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.imputils import lower_builtin
from numba.core.typing import templates

from qpik.compiled.indexing import DirectIndexing

# Fused multiply-add is the only fast-math flag: the others let LLVM delete the checks for NaN.
OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _Callee(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that only other kernels call."""

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True


class _Entry(_Callee):
    """The code of a function that is entered from outside, and of all that it calls."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        reached = list(dict.fromkeys(self._linking_libraries))
        for library in reached:
            module.link_in(library._get_module_for_linking(), preserve=True)
            if isinstance(library, _Callee):
                reached += [each for each in dict.fromkeys(library._linking_libraries) if each not in reached]
        # Only of a function that nothing outside can replace may LLVM assume what it returns and writes.
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = binding.Linkage.internal
                # Left free to inline, LLVM takes a fifth longer, and the code is no faster.
                if _is_called_kernel(function):
                    function.add_function_attribute("noinline")
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        # A robot's loops are a few turns long, so unrolled copies would only take time to compile.
        tuning.loop_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


def _is_called_kernel(function: Any) -> bool:
    """Tell a `@kernel` of qpik's from an `@inline` one, and from numba's own small helpers."""
    return function.name.startswith("_ZN4qpik") and b"alwaysinline" not in b"".join(function.attributes)


@functools.cache
def _operation(context: Any, operator: Any, arguments: tuple[Any, ...]) -> Any:
    function = context.typing_context.resolve_value_type(operator)
    return function, function.get_call_type(context.typing_context, arguments, {})


class _Lower(DirectIndexing):
    def lower_binop(self, result: Any, expression: Any, operator: Any) -> Any:
        """Skip numba's search for a special form of each operation with a constant. Only a power has one."""
        if operator is operators.pow:
            return super().lower_binop(result, expression, operator)
        signature, context = self.fndesc.calltypes[expression], self.context
        values = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        emit = context.get_function(*_operation(registry.cpu_target.target_context, operator, signature.args))
        return context.cast(self.builder, emit(self.builder, values), signature.return_type, result)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "qpik_lowering"
    lowering_class = _Lower


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _OneTypeEach(compiler_machinery.FunctionPass):  # type: ignore[misc]
    """Give each variable one type, as mypy does. numba's own pass makes a new variable of each assignment."""

    _name = "qpik_one_type_each"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        definitions = state.func_ir._definitions
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                target = statement.target
                constant = isinstance(statement.value, ir.Global | ir.Const)
                if target.name == "_":  # It is never read, and takes values of any type.
                    statement.target = block.scope.make_temp(target.loc)
                elif constant and len(definitions[target.name]) > 1:
                    # A constant would fix the variable's type as that of its own value.
                    statement.target = block.scope.make_temp(target.loc)
                    block.insert_after(ir.Assign(statement.target, target, target.loc), statement)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


_REPLACED = {typed_passes.NativeLowering: _Lowering, untyped_passes.ReconstructSSA: _OneTypeEach}
_NEEDLESS = (
    # They serve closures, `with` blocks and array expressions, which kernels do not have.
    untyped_passes.InlineClosureLikes,
    untyped_passes.InlineInlinables,
    untyped_passes.WithLifting,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    # It undoes `ReconstructSSA`.
    typed_passes.PreLowerStripPhis,
    # It marks where each variable is freed, and kernels own no memory.
    typed_passes.IRLegalization,
)


@functools.cache
def _remembering(context: Any) -> Any:
    """Return a typing context that works out each kind of call once. numba does so at every use."""
    twin = copy.copy(context)
    known: dict[Any, Any] = {}

    def resolve(function: Any, given: Any, named: Any) -> Any:
        if not all(isinstance(each, types.Type) for each in given):  # Such as the slice of `row[:3]`.
            return context.resolve_function_type(function, given, named)
        key = function, tuple(given), tuple(dict(named).items())
        if known.get(key) is None:
            known[key] = context.resolve_function_type(function, given, named)
        return known[key]

    twin.resolve_function_type = resolve
    return twin


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    """The `pipeline_class` of every kernel."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        library = _Callee if state.flags.no_compile else _Entry
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.typingctx = _remembering(registry.cpu_target.typing_context)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [
            (_REPLACED.get(step, step), description)
            for step, description in pipeline.passes
            if step not in _NEEDLESS
        ]
        pipeline.finalize()
        return [pipeline]


def make_callable(function: Callable[..., Any], *, inlined: bool) -> None:
    """Let kernels call `function`. It is compiled once for each set of argument types."""

    @functools.cache
    def compile_for(arguments: tuple[Any, ...]) -> Any:
        target, flags = registry.cpu_target, compiler.Flags()
        cpu.CPUTargetOptions.parse_as_flags(flags, OPTIONS | {"nopython": True, "forceinline": inlined})
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(
            *contexts, function, arguments, None, flags, {}, pipeline_class=Compiler
        )

    class Calls(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
            parameters = inspect.signature(function)
            bound = parameters.bind(*map(_general, given), **{k: _general(v) for k, v in named.items()})
            bound.apply_defaults()
            arguments = tuple(map(_type_of, bound.arguments.values()))
            return compile_for(arguments).signature.replace(pysig=parameters)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compile_for(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    templates.infer_global(function, types.Function(Calls))
    lower_builtin(function, types.VarArg(types.Any))(call)


def _general(kind: Any) -> Any:
    """Forget the values of constants, which would each get a copy of the callee."""
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.Tuple([_general(each) for each in kind])
    return types.unliteral(kind)


def _type_of(argument: Any) -> Any:
    """Return the type of a bound argument: one that was given, the starred ones, or a default."""
    if isinstance(argument, tuple):
        return types.Tuple(argument)
    return (
        argument
        if isinstance(argument, types.Type)
        else registry.cpu_target.typing_context.resolve_value_type(argument)
    )
