"""The setuptools command that compiles the kernels. pyproject.toml names it."""

import itertools
import os
import platform
import re
import runpy
import subprocess
import sys
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext

# By path, since the package is not installed yet.
SOURCES = runpy.run_path(str(Path(__file__).with_name("sources.py")))
NOTE = f"lcmpi/kernels/{SOURCES['NOT_BUILT']}"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "nonecheck": False,
    "auto_pickle": False,
}
FLAGS = ["-O3", "-g0", "-fno-wrapv"]
IS_X86 = platform.machine() == "x86_64"
# What a compiler may use unasked beyond x86-64. Without SSE3 there is no SSE4, AVX or FMA.
EXTENSIONS = ("sse3", "popcnt", "lzcnt", "bmi", "bmi2", "movbe", "tbm")
# The baseline build must run on any node. These come last, to outrank a compiler wrapper's own.
BASELINE_FLAGS = ["-march=x86-64", *(f"-mno-{name}" for name in EXTENSIONS)] if IS_X86 else []
AVX2_FLAGS = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
# What CC, CFLAGS or Python's own flags may hold to choose a CPU, in the words of GCC, Clang, Intel
# and NVIDIA, or to give up NaN and the order of sums.
UNWANTED = re.compile(
    r"-m(arch|cpu)=.*|-a?x[A-Z].*|-xhost|-tp=.*|-O?fast|-ffast-math"
    + (r"|-m(?!64$|no-|tune=|cmodel=|macos|llvm$).*" if IS_X86 else "")
)
TRIAL = f"""
#include <Python.h>
#if {" || ".join(f"defined(__{name.upper()}__)" for name in EXTENSIONS)}
#error "this compiler insists on instructions that older CPUs lack; set CC to a plain gcc or clang"
#endif
int bits(unsigned long long word) {{ return __builtin_popcountll(word); }}
"""


class BuildKernels(build_ext):
    """Without a C compiler, what is installed can still read results. Any other failure is one."""

    def finalize_options(self) -> None:
        builds = [(name, "", list[str]()) for name in SOURCES["MODULES"]]
        if IS_X86:
            builds += [(name, SOURCES["AVX2"], AVX2_FLAGS) for name in SOURCES["VECTORISED"]]
        digest = f"-DLCMPI_SOURCE_DIGEST={SOURCES['source_digest']()}ULL"
        self.distribution.ext_modules = [
            Extension(
                f"lcmpi.kernels.{name}{ending}",
                [f"lcmpi/kernels/{name}.py"],
                extra_compile_args=[*FLAGS, *BASELINE_FLAGS, *flags, digest],
            )
            for name, ending, flags in builds
        ]
        super().finalize_options()
        self.parallel, self.force = min(os.cpu_count() or 1, 8), True

    def run(self) -> None:
        self._roots = [Path(self.build_lib)] + [Path()] * bool(self.inplace)
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        # If this build fails, nothing of an earlier one may be left to stand in.
        binaries = [self.get_ext_filename(extension.name) for extension in self.extensions]
        for root, name in itertools.product(self._roots, [*binaries, NOTE]):
            (root / name).unlink(missing_ok=True)
        super().run()

    def build_extensions(self) -> None:
        for command in ("compiler_so", "linker_so"):
            words = getattr(self.compiler, command)
            setattr(self.compiler, command, [w for w in words if not UNWANTED.fullmatch(w)])
        if problem := self._compiler_problem():
            self.warn(f"the kernels are left out: {problem}")
            for extension in self.extensions:
                extension.optional = True
            for root in self._roots:
                (root / NOTE).parent.mkdir(parents=True, exist_ok=True)
                (root / NOTE).write_text(problem, "utf-8")
            return
        for extension in self.extensions:
            extension.sources = [self._translated(extension)]
        super().build_extensions()

    def _compiler_problem(self) -> str:
        """What the compiler says if it cannot build even a trivial module."""
        source = Path(self.build_temp, "trial.c")
        source.write_text(TRIAL)
        includes = [f"-I{folder}" for folder in self.compiler.include_dirs]
        words = [*self.compiler.compiler_so, *includes, *FLAGS, *BASELINE_FLAGS, "-c", str(source)]
        try:
            done = subprocess.run([*words, "-o", f"{source}.o"], capture_output=True)
        except OSError as error:
            return f"{words[0]} cannot be run: {error.strerror}"
        said = done.stderr.decode(errors="replace").strip()
        return f"{words[0]} ended with status {done.returncode}\n{said}" if done.returncode else ""

    def _translated(self, extension: Extension) -> str:
        """The name of the C file that Cython makes of a kernel."""
        # Cython looks for Pythran, which loads numpy.distutils, which breaks setuptools' compiler.
        sys.modules.setdefault("pythran", None)  # type: ignore[arg-type]
        from Cython.Compiler.Main import compile as translate

        target = Path(self.build_temp, f"{extension.name}.c")
        outcome = translate(
            extension.sources[0],
            full_module_name=extension.name,
            output_file=str(target),
            include_path=["."],
            compiler_directives=DIRECTIVES,
        )
        if outcome.num_errors:
            raise RuntimeError(f"Cython cannot translate {extension.sources[0]}")
        # The kernels count on inlining to specialise their loops. It is forced on their own
        # functions only, since some of Cython's are recursive.
        ours = rb"CYTHON_INLINE(?= [^(;\n]*__pyx_f_5lcmpi)"
        forced = rb"inline __attribute__((always_inline))"
        target.write_bytes(re.sub(ours, forced, target.read_bytes()))
        return str(target)
