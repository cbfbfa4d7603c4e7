"""The compiled kernel. Where it cannot be built the install goes on, and NumPy does its work."""

from setuptools import Extension, setup

# No -march: the code picks its instructions as it runs. Fused multiply-adds would change the bits.
FLAGS = ["-O3", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv", "-g0"]

setup(
    ext_modules=[
        Extension(
            "dfitool.kernel.compiled",
            ["dfitool/kernel/compiled.c"],
            extra_compile_args=FLAGS,
            optional=True,
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
