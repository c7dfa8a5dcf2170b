"""Code that relies on Numba's internals. If a release breaks it, ``jit`` runs plain Python."""

import random
from typing import Any

import numpy as np
from numba.core import ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder, run_frontend
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing


def output_names(function: Any) -> list[str]:
    """Return the keys of the returned dict, if every return statement has a dict literal."""
    func_ir = run_frontend(function)
    _refuse_global_random(func_ir)
    found = _returned_dicts(func_ir)
    if any(items.keys() != found[0][1].keys() for _, items in found):
        raise TypeError("Every return statement of a compiled simulator must give the same names.")
    return list(found[0][1]) if found else []


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(FunctionPass):
    """Make ``return {"a": x, "b": y}`` return ``(x, y)``.

    Numba's dicts are slow to build, and hold one type: they would turn a count into a float.
    """

    _name = "bayes_io_return_tuples"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        found = _returned_dicts(state.func_ir)
        for expression, items in found:
            in_order = [items[name] for name in found[0][1]]
            expression.op, expression._kws = "build_tuple", {"items": in_order}
        return bool(found)


class TupleCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReturnTuples, IRProcessing)
        passes.finalize()
        return [passes]


def _returned_dicts(func_ir: Any) -> list[tuple[Any, dict[str, Any]]]:
    literals = [
        _dict_literal(func_ir, block.terminator.value)
        for block in func_ir.blocks.values()
        if isinstance(block.terminator, ir.Return)
    ]
    return [x for x in literals if x] if all(literals) else []


def _dict_literal(func_ir: Any, variable: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return the expression and items of a dict literal in a return statement, or None."""
    cast = ir_utils.guard(func_ir.get_definition, variable)
    if getattr(cast, "op", None) != "cast" or not cast.value.is_temp:
        return None
    definitions = func_ir._definitions[cast.value.name]
    if len(definitions) != 1 or getattr(definitions[0], "op", None) != "build_map":
        return None
    (literal,) = definitions
    items = {ir_utils.guard(ir_utils.find_const, func_ir, key): v for key, v in literal.items}
    return (literal, items) if items and all(isinstance(key, str) for key in items) else None


def _refuse_global_random(func_ir: Any) -> None:
    for block in func_ir.blocks.values():
        for statement in block.find_insts(ir.Assign):
            value = statement.value
            if getattr(value, "op", None) == "getattr":
                source = ir_utils.guard(func_ir.get_definition, value.value)
                owner = source.value if isinstance(source, ir.Global | ir.FreeVar) else None
                is_numpy_random = owner is np.random or (owner is np and value.attr == "random")
                if is_numpy_random or owner is random:
                    raise TypeError(
                        "A compiled simulator must take its random numbers from its first "
                        "argument: Numba's np.random and random cannot be reproduced on threads."
                    )
