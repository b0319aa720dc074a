"""Builds each dsal/_kernels/NAME.pyx with its C, src_c/NAME.c, and with OpenMP if there is one."""

import os
import sys
import tempfile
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
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False}
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]


class BuildWithOpenMP(build_ext):
    def build_extensions(self) -> None:
        compile_flags, link_flags = self.openmp_flags()
        for flags in OPTIONAL_FLAGS:
            if self.can_build("int main(void) { return 0; }\n", [*flags, "-Werror"], []):
                compile_flags = compile_flags + flags
        strict = ["-Werror"] if os.environ.get("DSAL_WERROR") else []
        for extension in self.extensions:
            # Translated here, so that pip's questions and an sdist need no run of Cython.
            [translated] = cythonize(extension, build_dir="build", compiler_directives=DIRECTIVES)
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
