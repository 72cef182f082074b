"""Small files that would take minutes or gigabytes. Each is read or refused under a cap."""

import gzip
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import openpyxl
import pytest

CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0; 2 1 50 0 0];
mpc.gen = [1 50 0 0 0 1 100 1];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
"""
ONES = "1 " * 50_000


def styled_workbook(path):
    book = openpyxl.Workbook()
    for row in range(1, 20_001):
        book.active.cell(row, 1, row * row % 17)
        book.active.cell(row, 16_384).number_format = "0.0"
    book.save(path)


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        for name in "bus gen branch gen_inertia gen_prim_ctrl load_freq_coef bus_coord".split():  # noqa: SIM905
            file.create_dataset(name, (20, 10**9), float, chunks=(1, 1000))


def huge_mat(path):
    packer = zlib.compressobj(1)
    packed = b"".join([*(packer.compress(bytes(10**7)) for _ in range(60)), packer.flush()])
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def huge_run(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.json", b"[" + b"[]," * 20_000_000 + b"[]]")


def wide_rows():
    return "".join(f"{'x' * 50_000},{'y' * 60_000},{k * k % 17}\n" for k in range(30))


SERIES, GRID = "read_series(path, interval=1).values.max()", "read_grid(path).power[0]"
FILES = {
    "styled workbook": (styled_workbook, SERIES, "16"),
    "many columns": (lambda: ("1," * 100_000 + "\n") * 50, SERIES, "over 16,384 columns"),
    "long line": (wide_rows, SERIES, "16"),
    "endless line": (lambda: "1," * 10**7, SERIES, "line 1 has over"),
    "blank lines": (lambda: "\n" * 10**6 + CASE, GRID, "0.5"),
    "more blank lines": (lambda: "\n" * 10**7 + CASE, GRID, "2,000,000 lines"),
    "open comments": (lambda: CASE + "%{\n" * 10**6, GRID, "0.5"),
    "spaces": (lambda: CASE.replace("50 0 0]", "50" + " " * 10**7 + "0 0]"), GRID, "0.5"),
    "quotes": (lambda: CASE + "x = " + "('" * 10**6, GRID, "statements and brackets"),
    "statements": (lambda: CASE + "x = 1;" * 10**6, GRID, "100,000 statements"),
    "range": (lambda: CASE + "mpc.bus(-1e12:1e12, 1) = 0;", GRID, "cannot apply"),
    "broadcast": (
        lambda: CASE + f"mpc.bus = [{ONES}] + [{ONES.replace(' ', ';')}];",
        GRID,
        "computes over",
    ),
    "block": (lambda: CASE + f"mpc.bus = mpc.bus([2 {ONES}], [2 {ONES}]);", GRID, "computes over"),
    "HDF5": (huge_hdf5, GRID, "too large"),
    "MAT-file": (huge_mat, GRID, "too large"),
    "long cell": (
        lambda: "node,power\n" + "".join(f"{k},0\n" for k in range(5000)) + "x" * 10**7 + ",0",
        "read_grid(path, path)",
        "needs a column from",
    ),
    "stored run": (huge_run, "read_run(path)", "raise most_bytes"),
}
SCRIPT = """
import resource, sys, warnings
import rarevents as rv
resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
warnings.simplefilter("ignore")
path = sys.argv[1]
try:
    print(rv.{})
except ValueError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize("name", FILES)
def test_a_dear_file_is_read_or_refused_under_a_cap(tmp_path, name):
    (make, call, expected), path = FILES[name], tmp_path / "file"
    if make.__code__.co_argcount:
        make(path)
    else:
        path.write_bytes(gzip.compress(make().encode(), 1))
    command = [sys.executable, "-X", "utf8", "-c", SCRIPT.format(call), path]
    assert expected in subprocess.check_output(command, encoding="utf-8")
