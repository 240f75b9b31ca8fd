"""The vector kernels' times under clang, over their times under GCC. For Linux on x86-64."""

import argparse
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks import publish

ROOT = Path(__file__).parents[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clang", default="clang")
    compilers, times = ("gcc", parser.parse_args().clang), defaultdict(lambda: [np.inf, np.inf])
    with tempfile.TemporaryDirectory() as folder:
        programs = [Path(folder) / str(side) for side in (0, 1)]
        for compiler, program in zip(compilers, programs, strict=True):
            build = ROOT / "scripts" / "build_kernels.sh"
            subprocess.run(
                [build, compiler, ROOT / "benchmarks" / "kernels.c", program], check=True
            )
        for side, program in list(enumerate(programs)) * 7:
            for line in subprocess.check_output([program], text=True).splitlines():
                path, kernel, time = line.split()
                times[path, kernel][side] = min(times[path, kernel][side], float(time))
    rows = []
    for path in dict.fromkeys(path for path, _ in times):
        ratios = {
            kernel: own[1] / own[0] for (where, kernel), own in times.items() if where == path
        }
        print(path, *(f"{kernel} {ratio:.2f}" for kernel, ratio in ratios.items()), sep=", ")
        worst, mean = max(ratios, key=ratios.get), np.exp(np.log(list(ratios.values())).mean())
        rows.append([path, f"{mean:.2f}x", f"{ratios[worst]:.2f}x, `{worst}`"])
    publish.table("compilers", ["instruction set", "geometric mean", "worst"], rows)


if __name__ == "__main__":
    main()
