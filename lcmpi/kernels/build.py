"""The setuptools command that compiles the kernels. pyproject.toml names it."""

import os
import platform
import runpy
import sys
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext

# By path, since the package is not installed yet.
SOURCES = runpy.run_path(str(Path(__file__).with_name("sources.py")))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "nonecheck": False,
    "auto_pickle": False,
}
# The kernels count on inlining to specialise their loops.
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-DCYTHON_INLINE=inline __attribute__((always_inline))"]
AVX2_FLAGS = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]


class BuildKernels(build_ext):
    """The kernels are optional: without a C compiler, what is installed can still read results."""

    def finalize_options(self) -> None:
        builds = [(name, "", list[str]()) for name in SOURCES["MODULES"]]
        if platform.machine() == "x86_64":
            builds += [(name, SOURCES["AVX2"], AVX2_FLAGS) for name in SOURCES["VECTORISED"]]
        digest = f"-DLCMPI_SOURCE_DIGEST={SOURCES['source_digest']()}ULL"
        self.distribution.ext_modules = [
            Extension(
                f"lcmpi.kernels.{name}{ending}",
                [f"lcmpi/kernels/{name}.py"],
                extra_compile_args=[*FLAGS, *flags, digest],
                optional=True,
            )
            for name, ending, flags in builds
        ]
        super().finalize_options()
        self.parallel, self.force = min(os.cpu_count() or 1, 8), True

    def run(self) -> None:
        # Cython looks for Pythran, which loads numpy.distutils, which breaks setuptools' compiler.
        sys.modules.setdefault("pythran", None)  # type: ignore[arg-type]
        from Cython.Compiler.Main import compile as translate

        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        for extension in self.extensions:
            target = str(Path(self.build_temp) / f"{extension.name}.c")
            outcome = translate(
                extension.sources[0],
                full_module_name=extension.name,
                output_file=target,
                include_path=["."],
                compiler_directives=DIRECTIVES,
            )
            if outcome.num_errors:
                raise RuntimeError(f"Cython cannot translate {extension.sources[0]}")
            extension.sources = [target]
            # If the compiler fails, no binary of an earlier source may be left to stand in.
            binary = self.get_ext_filename(extension.name)
            for folder in [self.build_lib] + ["."] * bool(self.inplace):
                Path(folder, binary).unlink(missing_ok=True)
        super().run()
