"""Generates machine code once for each kernel, and never for a helper.

numba optimizes every function together with all that it calls, and generates machine code for the lot,
so a helper four calls deep goes through LLVM five times. Here a function is only simplified by itself.
The whole program is linked and optimized when someone asks for an address in it.
"""

import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import lookup_environment

_PYTHON_WRAPPER = "_ZN7cpython"
"""How the name of the function that unpacks a call from Python starts."""


class DeferredLibrary(JITCodeLibrary):
    has_machine_code = False

    def add_ir_module(self, ir_module: Any) -> None:
        module = llvm.parse_assembly(str(ir_module))
        module.data_layout = self._codegen._data_layout
        module.verify()
        for function in _definitions(module):
            if function.name.startswith(_PYTHON_WRAPPER):  # long, and run once a call
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        if any(function.name == name for function in _definitions(self._final_module)):
            self._generate()
        return super().get_pointer_to_function(name)

    def serialize_using_object_code(self) -> Any:
        self._generate()
        return super().serialize_using_object_code()

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        self._generate()
        return super()._get_module_for_linking()

    def _generate(self) -> None:
        if self.has_machine_code:
            return
        _check_llvm(self._codegen)
        module = self._final_module
        own = {function.name for function in _definitions(module)}
        for callee in self._modules_of_callees():
            module.link_in(callee, preserve=True)
        for function in _definitions(module):
            if function.name not in own and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr  # dropped where every call is inlined
        self.has_machine_code = True
        self._optimize_final_module()
        self._finalize_final_module()
        for variable in module.global_variables:
            if (environment := lookup_environment(variable.name)) is not None:
                self._codegen.set_env(variable.name, environment)

    def _modules_of_callees(self) -> list[Any]:
        """Finished modules come last, since the linker takes only what is already called from those."""
        deferred: dict[Any, None] = {}
        finished: dict[Any, None] = {}
        waiting = list(self._linking_libraries)
        while waiting:
            library = waiting.pop()
            if getattr(library, "has_machine_code", True):
                finished[library] = None
            elif library not in deferred:
                deferred[library] = None
                waiting += library._linking_libraries
        modules = [library._final_module for library in deferred]
        return modules + [library._get_module_for_linking() for library in finished]


def set_environment(generator: Any, name: str, environment: Any) -> None:
    """numba's `set_env`, which a function without machine code has no use for."""
    if generator._engine.is_symbol_defined(name):
        type(generator).set_env(generator, name, environment)


def _definitions(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


@functools.cache
def _check_llvm(generator: Any) -> None:
    generator._check_llvm_bugs()
