"""Builds each dsal/_kernels/NAME.pyx with its C, src_c/NAME.c, and with OpenMP if there is one.

A binding cimports what src_c/NAME.h declares from `src_c.NAME`, which is derived from it here.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from copy import copy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError
from setuptools.modified import newer_group

# -fno-trapping-math and -fno-math-errno let loops with comparisons vectorise; no result changes.
FLAGS = ["-g0", "-std=gnu11", "-Wall", "-Wextra", "-fno-trapping-math", "-fno-math-errno"]
# Each is used if the compiler takes it.
OPTIONAL_FLAGS = [
    # On many Intel processors a short loop runs at half speed if its jump meets a 32-byte boundary.
    ["-falign-loops=32", "-Wa,-mbranches-within-32B-boundaries"],
    # Copies of a loop for its last few items, or for special strides, only slow the build.
    ["--param=vect-epilogues-nomask=0", "-fno-version-loops-for-strides"],
]
# The newest call that the kernels make, from OpenMP 5.0.
OPENMP_PROBE = (
    "#include <omp.h>\nint main(void) { return omp_pause_resource_all(omp_pause_soft); }\n"
)
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
DECLARATIONS = Path("build/declarations")
CYTHON_OPTIONS = {
    "build_dir": "build",
    "include_path": [".", str(DECLARATIONS)],
    "compiler_directives": {"language_level": 3, "boundscheck": False, "wraparound": False},
}
# Comments, `restrict` and the `void` of an empty list of parameters.
UNKNOWN_TO_CYTHON = r"(?s)/\*.*?\*/|\brestrict |(?<=\()void(?=\))"


def declarations(code: str) -> Iterator[str]:
    """The lines that tell Cython of the integer macros, enums, structs and functions which start
    at a header's left margin. The compiler checks each use against the header itself."""
    for name in dict.fromkeys(re.findall(r"(?m)^#define (\w+) \d+ *$", code)):  # once for an #ifdef
        yield f"const int64_t {name}"
    for members, name in re.findall(r"(?m)^(?:typedef )?enum \{([^(}]*)\} ?(\w*);", code):
        yield f"ctypedef enum {name}:" if name else "enum:"
        yield "    " + ", ".join(re.findall(r"\b[A-Z]\w*", members))
    for function_type in re.findall(r"(?m)^typedef (\w+ \(\*.*);", code):
        yield f"ctypedef {function_type} noexcept"
    for fields, name in re.findall(r"(?m)^typedef struct \{([^}]*)\} (\w+);", code):
        yield f"ctypedef struct {name}:"
        for kind, names in re.findall(r"(?m)^ +(?!struct)((?:const )?\w+) (.*);", fields):
            yield from (f"    {kind} {field}" for field in names.split(", "))
    functions = re.findall(r"(?m)^(?:INLINE |static inline )?(\w+ \w+\([^()]*\))(?:;| \{)", code)
    for function in dict.fromkeys(functions):
        yield re.sub(r"\b(from|pass)\b", r"\1_", function)


def write_pxd(header: Path) -> None:
    code = re.sub(UNKNOWN_TO_CYTHON, "", header.read_text())
    included = [f"src_c.{name}" for name in re.findall(r'#include "(\w+)', code)]
    text = "".join(f"from {name} cimport *\n" for name in ["libc.stdint", "posix.types", *included])
    text += "\n    ".join([f'cdef extern from "{header.name}" nogil:', *declarations(code)]) + "\n"
    pxd = DECLARATIONS / header.with_suffix(".pxd")
    pxd.parent.mkdir(parents=True, exist_ok=True)
    if not pxd.exists() or pxd.read_text() != text:  # or every binding would be translated again
        pxd.write_text(text)


class BuildWithOpenMP(build_ext):
    def build_extensions(self) -> None:
        compile_flags, link_flags = self.openmp_flags()
        for flags in OPTIONAL_FLAGS:
            if self.can_build("int main(void) { return 0; }\n", [*flags, "-Werror"], []):
                compile_flags = compile_flags + flags
        strict = ["-Werror"] if os.environ.get("DSAL_WERROR") else []
        for header in Path("src_c").glob("*.h"):
            write_pxd(header)
        for extension in self.extensions:
            # Translated here, so that pip's questions and an sdist need no run of Cython.
            [translated] = cythonize(extension, **CYTHON_OPTIONS)
            extension.sources = translated.sources
            extension.extra_compile_args = FLAGS + compile_flags + strict
            extension.extra_link_args = link_flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        """Cython's code only hands arrays over, so optimising it would only slow the build."""
        binding, *kernels = extension.sources
        if not (
            self.force
            or newer_group(
                [*extension.sources, *extension.depends], self.get_ext_fullpath(extension.name)
            )
        ):
            return
        flags, is_debug = (
            extension.extra_compile_args,
            "-O0" in os.environ.get("CFLAGS", "").split(),
        )
        glue = copy(extension)
        glue.extra_objects = self.compiler.compile(
            kernels, self.build_temp, extra_postargs=[*flags, "-O0" if is_debug else "-O3"]
        )
        glue.sources, glue.extra_compile_args = [binding], [*flags, "-O0"]
        glue.depends = [*extension.depends, *kernels]
        super().build_extension(glue)

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        for flags in [] if os.environ.get("DSAL_NO_OPENMP") else OPENMP_FLAGS:
            if self.can_build(OPENMP_PROBE, *flags):
                return flags
        print("dsal: building without OpenMP, so fits will use one thread", file=sys.stderr)
        return ["-fopenmp-simd", "-Wno-unknown-pragmas"], []

    def can_build(self, program: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(program)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except (CompileError, LinkError):
                return False
        return True


def extension(binding: Path) -> Extension:
    sources = [binding, *Path("src_c").glob(f"{binding.stem}.c")]
    return Extension(
        f"dsal._kernels.{binding.stem}",
        [str(source) for source in sources],
        include_dirs=["src_c"],
        depends=[str(header) for header in Path("src_c").glob("*.h")],
    )


setup(
    cmdclass={"build_ext": BuildWithOpenMP},
    ext_modules=[extension(binding) for binding in sorted(Path("dsal/_kernels").glob("*.pyx"))],
)
