"""One matrix, as many tools save and show it; and files that are damaged, huge or hostile."""

import gzip
import json
import os
import pickle
import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import io, sparse

from scenarios.files.limits import confined
from scenarios.files.matrices import read_matrix
from scenarios.files.traces import read_trace

Q = np.array([[-1.5, 0.5, 1.0], [0.25, -0.25, 0.0], [2.0, 0.125, -2.125]])


def cell(*items):
    return np.fromiter(items, object)


def matlab_73(path, q):
    with h5py.File(path, "w", userblock_size=512) as file:
        links = [file.create_dataset(f"#refs#/{k}", data=value.T).ref for k, value in enumerate([0 * q, q])]
        file.create_dataset("model/C", data=np.array([links]).T, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
        file["model"].attrs["MATLAB_class"] = b"struct"
        packed = sparse.csc_array(q)
        file["S/data"], file["S/ir"], file["S/jc"] = packed.data, packed.indices, packed.indptr
        file["S"].attrs["MATLAB_sparse"] = len(q)
    path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])


def octave_hdf5(path, q):
    with h5py.File(path, "w") as file:
        file["Q/type"], file["Q/value"] = np.bytes_("matrix"), q.T
        file["Q"].attrs["OCTAVE_NEW_FORMAT"] = 1


def plain_hdf5(path, q):
    with h5py.File(path, "w") as file:
        file["run/Q"] = q


def octave_text(path, q):
    rows = "\n".join(" ".join(map(repr, row)) for row in q.tolist())
    path.write_text(
        "# name: C\n# type: cell\n# rows: 1\n# columns: 2\n# name: <cell-element>\n# type: scalar\n7\n"
        f"# name: <cell-element>\n# type: matrix\n# rows: 3\n# columns: 3\n{rows}\n# name: x\n# type: scalar\n1\n"
    )


def octave_binary(path, q):
    head = struct.pack("<i1si2Bi6s3iB", 1, b"Q", 0, 0, 255, 6, b"matrix", -2, 3, 3, 7)
    path.write_bytes(b"Octave-1-L\0" + head + q.tobytes(order="F"))


def two_files(path, q):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README", "Rates")
        archive.writestr("data/q.json", json.dumps({"Q": q.tolist(), "n": 3}))


WRITERS = {
    "q.npy": np.save,
    "q.npz:Q": lambda path, q: np.savez_compressed(path, Q=q, other=[{}]),
    "sparse.npz": lambda path, q: sparse.save_npz(path, sparse.csr_array(q)),
    "q.mtx": io.mmwrite,
    "sparse.mtx": lambda path, q: io.mmwrite(path, sparse.coo_array(q)),
    "four.mat": lambda path, q: io.savemat(path, {"Q": q}, format="4"),
    "struct.mat:model.Q": lambda path, q: io.savemat(path, {"model": {"Q": q, "n": 3}}),
    "cell.mat:m.C{2}": lambda path, q: io.savemat(path, {"m": {"C": cell(1, sparse.csc_array(q))}}, do_compression=1),
    "new.mat:model.C{1,2}": matlab_73,
    "new.mat:S": matlab_73,
    "octave.h5": octave_hdf5,
    "plain.h5:/run/Q": plain_hdf5,
    "text.mat:C{2}": octave_text,
    "binary.mat": octave_binary,
    "q.zip:data/q.json:Q": two_files,
    "q.rds": rdata.write_rds,
    "q.RData:m$C{2}": lambda path, q: rdata.write_rda(path, {"m": {"C": [1.0, q], "n": 3}}),
    "rows.json": lambda path, q: path.write_text(json.dumps(q.tolist())),
    "columns.json": lambda path, q: pd.DataFrame(q).to_json(path),
    "records.json": lambda path, q: pd.DataFrame(q).to_json(path, orient="records"),
    "split.json": lambda path, q: pd.DataFrame(q).to_json(path, orient="split"),
    "q.csv.gz": lambda path, q: pd.DataFrame(q).to_csv(path),
    "q.csv.bz2": lambda path, q: pd.DataFrame(q).to_csv(path, index=False),
    "q.csv.xz": lambda path, q: pd.DataFrame(q).to_csv(path, index=False, header=False),
    "q.xlsx:My rates.1": lambda path, q: pd.DataFrame(q).to_excel(path, sheet_name="My rates.1"),
    "bare.xlsx": lambda path, q: pd.DataFrame(q).to_excel(path, index=False, startrow=2, startcol=1),
    "q.parquet": lambda path, q: pd.DataFrame(q, index=[5, 3, 9], columns=[*"012"]).to_parquet(path),
    "numpy.txt": lambda path, q: path.write_text(str(q)),
    "repr.txt": lambda path, q: path.write_text(">>> q\n" + repr(q.astype("f4").astype("f8"))),
    "pandas.txt": lambda path, q: path.write_text(pd.DataFrame(q).to_string(line_width=14)),
    "scipy.txt": lambda path, q: path.write_text(str(sparse.coo_array((q.ravel(), np.divmod(range(9), 3))))),
}


def saved(folder, reference, q=Q):
    path = folder / reference.split(":")[0]
    WRITERS[reference](path, q)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("formats")


@pytest.mark.parametrize("reference", WRITERS)
def test_the_same_matrix_however_it_is_saved(folder, reference):
    saved(folder, reference)
    assert read_matrix(reference, folder) == Q.tolist()


@settings(max_examples=30, deadline=None)
@given(st.sampled_from(list(WRITERS)), arrays(float, (3, 3), elements=st.integers(-99, 99).map(lambda k: k / 8)))
def test_any_matrix_comes_back(folder, reference, q):
    saved(folder, reference, q)
    assert read_matrix(reference, folder) == q.tolist()


@settings(max_examples=60, deadline=None)
@given(st.sampled_from(list(WRITERS)), st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused_in_one_line(folder, reference, where, patch, cut):
    path = saved(folder, reference)
    data = path.read_bytes()
    place = int(where * len(data))
    path.write_bytes(data[:place] + patch + (b"" if cut else data[place + len(patch) :]))
    for read in (read_matrix, read_trace):
        try:
            read(reference, folder)
        except ValueError as error:
            if not str(error).startswith(path.name) or "\n" in str(error):
                raise


@pytest.mark.parametrize(
    "text",
    [
        ">> Q\nQ =\n\n   1.0e+03 *\n\n   -0.0015    0.0005    0.0010\n 0.00025 -0.00025 0\n 0.002 0.000125 -0.002125\n",
        "Q =\n\n  -1.5 0.5 1\n  0.25 -0.25 0\n  2 0.125 -2.125\n",
        "My generator\n-1.5 0.5 1\n0.25 -0.25 0\n2 0.125 -2.125\n",
        "Q =\n Columns 1 and 2:\n\n -1.5 0.5\n 0.25 -0.25\n 2 0.125\n\n Column 3:\n\n 1\n 0\n -2.125\n",
        "     [,1] [,2]\n[1,] -1.5 0.5\n[2,] 0.25 -0.25\n[3,] 2 0.125\n     [,3]\n[1,] 1\n[2,] 0\n[3,] -2.125\n",
        '3 x 3 sparse Matrix of class "dgCMatrix"\n  \n[1,] -1.5 0.5 1\n[2,] 0.25 -0.25 .\n[3,] 2 0.125 -2.125\n',
        "structure(c(-1.5, 0.25, 2, 0.5, -0.25, 0.125, \n1, 0, -2.125), dim = c(3L, 3L))\n",
        "Q =\n (1,1) -1.5\n (2,1) .25\n (3,1) 2\n (1,2) .5\n (2,2) -.25\n (3,2) .125\n (1,3) 1\n (3,3) -2.125\n",
        "Q = [-3/2 1/2 ... the rest\n 1; 1/4 -1/4 0 % slow\n 2 1/8 -17/8];",
    ],
)
def test_what_a_console_prints(tmp_path, text):
    (tmp_path / "q.txt").write_text(text)
    assert read_matrix("q.txt", tmp_path) == Q.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (np.array2string(np.arange(2000) / 7e9, precision=16), "cut short"),
        (str(np.eye(40)), "cut short"),
        (str(np.arange(2000) / 7e-9), "cut short"),
        (str(pd.DataFrame(np.eye(100))), "cut short"),
        (str(sparse.coo_array(np.ones((9, 9)))), "cut short"),
        ('     [,1]\n[1,] 1\n [ reached getOption("max.print") -- omitted 2 rows ]', "cut short"),
        (" Columns 3 and 4:\n 1 2\n 3 4\n", "lacks the columns"),
        ("D0 =\n 1 2\nD1 =\n 3 4\n", "several matrices"),
        ("[[1, null], [true, 2]]", "real numbers"),
        ('{"D0": [[1]], "D1": [[2]]}', "after a colon: D0, D1"),
        ("%%MatrixMarket matrix coordinate real general\n99999 99999 1\n1 1 1\n", "entries"),
        ("# name: Q\n# type: diagonal matrix\n# rows: 99999\n# columns: 99999\n1\n", "entries"),
        ("(99999,1) 1\n", "entries"),
    ],
    ids=range(13),
)
def test_what_is_partial_or_huge_is_refused(tmp_path, text, words):
    (tmp_path / "q.txt").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_matrix("q.txt", tmp_path)


def test_a_first_row_of_0_and_1_is_no_header_in_a_square_matrix(tmp_path):
    (tmp_path / "p.csv").write_text("0,1\n0.5,0.5\n")
    assert read_matrix("p.csv", tmp_path) == [[0, 1], [0.5, 0.5]]


def test_a_vector_that_numpy_wrapped(tmp_path):
    (tmp_path / "v.txt").write_text(str(np.arange(14) / 64))
    assert read_matrix("v.txt", tmp_path) == [[k / 64 for k in range(14)]]


def test_single_precision_is_widened_exactly(folder):
    for reference in ("q.npy", "struct.mat:model.Q", "q.parquet"):
        saved(folder, reference, (Q / 7).astype("f4"))
        assert read_matrix(reference, folder) == (Q / 7).astype("f4").tolist()


def test_the_limits_hold_after_unpacking(tmp_path):
    (tmp_path / "q.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 300)
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"1\n" * 10**6) * 6)
    claim = zlib.compress(struct.pack("<II", 14, 1 << 30))
    (tmp_path / "q.mat").write_bytes(b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(claim)) + claim)
    sparse.save_npz(tmp_path / "q.npz", sparse.coo_array((10**6, 10**6)))
    with h5py.File(tmp_path / "q.h5", "w") as file:
        file.create_dataset("Q", (10**6, 10**6), "f8", chunks=(9, 9))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="the limit"):
            read_matrix(path.name, tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("work", [lambda: np.empty(3 << 30, "u1").size, os.abort])
def test_a_reader_that_crashes_or_wants_too_much_is_a_refusal(work):
    with pytest.raises(ValueError, match="damaged, or too large"):
        confined(work, seconds=5)


def test_reading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "q.pkl").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "q.npz", Q=cell(Trap()))
    book = openpyxl.Workbook()
    book.active.append([1, "=-A1"])
    book.save(tmp_path / "q.xlsx")
    for name, words in {"q.pkl": "pickle", "q.npz": "of numbers", "q.xlsx": "formula"}.items():
        with pytest.raises(ValueError, match=words):
            read_matrix(name, tmp_path)
    assert not (tmp_path / "ran").exists()
