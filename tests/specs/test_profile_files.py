"""Wave functions as other programs save them, against the formula that they were made from."""

import gzip
import json
import pickle
import re

import h5py
import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy import sparse
from scipy.io import savemat
from wignerflow.specs import InputError, load
from wignerflow.specs.io.loading import dump

BOX = (16.0, 15.0, 14.0)


def centres(count, length=BOX[0]):
    return (np.arange(count) + 0.5 - count / 2) * length / count


def wave(x, y=0.0, z=0.0):
    return np.exp(-((x - 0.4) ** 2) / 2.1 - (y + 0.7) ** 2 / 1.7 - (z - 0.2) ** 2 / 1.5 + 0.8j * x - 0.3j * y)


def on_grid(*points):
    return wave(*np.meshgrid(*map(centres, points, BOX), indexing="ij"))


X, PSI, PLANE = centres(48), on_grid(48), on_grid(48, 40)
Y = centres(40, BOX[1])


@pytest.fixture
def read(tmp_path, resolved):
    """The profile that a spec gets from what `write` saves, or from some text or bytes."""

    def read(write, points=(48,), changes=None, **keys):
        path = tmp_path / "psi"
        with path.open("w+b") as file:
            write(file) if callable(write) else file.write(write if isinstance(write, bytes) else write.encode())
        spec = {
            "units": "natural",
            "system": {"components": {"a": {}}},
            "basis": {"kind": "plane_wave", "points": points, "box": BOX[: len(points)]},
            "ground_state": {"atoms": 10, "profile": {"file": str(path), **keys}},
        }
        return resolved(spec | (changes or {})).ground_state.profiles[0].values

    return read


def rows(form, *columns, head="", end="\n"):
    return head + "".join(form.format(*row) + end for row in zip(*(c.ravel().tolist() for c in columns), strict=True))


def parts(form, head="", end="\n"):
    return rows(form, X, PSI.real, PSI.imag, head=head, end=end)


def hdf5(**arrays):
    def write(file):
        with h5py.File(file, "w") as root:
            root.update(arrays)

    return write


def matlab_73(**arrays):
    def write(file):
        with h5py.File(file, "w", userblock_size=512) as root:
            for name, values in (arrays | {"note": np.ones(48, "u2")}).items():
                values = np.atleast_2d(values).T
                if np.iscomplexobj(values):
                    values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
                root[name] = values
                root[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")

    return write


OCTAVE = "# Created by Octave 8\n# name: N\n# type: scalar\n5\n\n\n# name: u\n# type: complex matrix\n# rows: 48\n"
LINES = {
    "npy with axes of length one": lambda file: np.save(file, PSI[None, :, None]),
    "npy of columns": lambda file: np.save(file, np.c_[X, PSI.real, PSI.imag]),
    "npy of rows": lambda file: np.save(file, [PSI.real, PSI.imag]),
    "npz without names": lambda file: np.savez_compressed(file, PSI),
    "npz with more": lambda file: np.savez(file, x=X, psi=PSI, V=X**2, g=3.0, notes={"a": 1}, density=abs(PSI) ** 2),
    "npz of parts": lambda file: np.savez(file, psi_re=PSI.real, psi_im=PSI.imag),
    "npz of density and phase": lambda file: np.savez(file, n=abs(PSI) ** 2, phi=np.angle(PSI)),
    "mat 4": lambda file: savemat(file, {"u": PSI}, format="4"),
    "mat 5": lambda file: savemat(file, {"u": PSI, "x": X, "N": 48, "title": "gas"}, oned_as="column"),
    "mat 7 structure": lambda file: savemat(file, {"s": {"psi": PSI, "V": X**2}}, do_compression=True),
    "mat sparse": lambda file: savemat(file, {"u": sparse.csc_array(PSI[:, None])}),
    "mat 7.3": matlab_73(u=PSI, x=X),
    "hdf5": hdf5(**{"run/psi": PSI, "run/x": X, "t": np.arange(5.0), "who": "me"}),
    "hdf5 of parts": hdf5(**{"psi/real": PSI.real, "psi/imag": PSI.imag}),
    "hdf5 with a last axis of two": hdf5(data=np.c_[PSI.real, PSI.imag]),
    "savetxt": lambda file: np.savetxt(file, PSI),
    "savetxt with coordinates": lambda file: np.savetxt(file, np.c_[X, PSI], header="x psi"),
    "savetxt in a row": lambda file: np.savetxt(file, PSI[None], delimiter=","),
    "gzip": gzip.compress(parts("{} {} {}").encode()),
    "octave": rows(" ({},{})", PSI.real, PSI.imag, head=OCTAVE),
    "i": parts("{1}{2:+}i", end="\r"),
    "spaced i": parts("  {0}   {1} + {2}i"),
    "julia": parts("{0}\t{1} + {2}im"),
    "mathematica": parts("{0},{1} + {2}*I").replace("e-", "*^-"),
    "fortran": parts(" {:.12E} {:.12E} {:.12E}", head=" 48\n").replace("E", "D"),
    "two columns": parts("{1}, {2},", head="Ground state of run 7\n\n", end="\r\n"),
    "a title of three words": parts("{} {} {}", head="My first state\n") + "End of data\n",
    "header": parts("{0},{2},{1}", head="\ufeffRun 7\nx,Im(psi),Re(psi)\n"),
    "header with spaces": parts("{} {} {}", head="% x (a.u.)  Re psi  Im psi\n"),
    "a column of text": parts("good shot,{},{},{}", head="note,x,re,im\n"),
    "a title with a number": parts("{1} {2}", head="Run 7\n"),
    "decimal commas and spaces": parts("{} {} {}").replace(".", ","),
    "german": parts("{};{};{}", head="sep=;\nx;re;im\n").replace(".", ",") + ";;\n",
    "quoted": parts('"{}";"{}";"{}"').replace(".", ",").replace(";", ","),
    "utf-16": parts("{}\t{}\t{}", head="x\tRe ψ\tIm ψ\n", end="\r\n").encode("utf-16"),
    "pandas": rows("{},{},{}", np.arange(48), X, PSI, head=",x,psi\n"),
    "pandas without names": rows("{},{}", np.arange(48), PSI, head=",0\n"),
    "an index": rows("{} {} {} {}", np.arange(1, 49), X, PSI.real, PSI.imag),
    "polar": rows("{},{},{}", X, abs(PSI), np.angle(PSI), head="z,|psi|,phase (rad)\n"),
    "falling": rows("{} {}", X[::-1], PSI[::-1]),
}


@pytest.mark.parametrize("name", LINES)
def test_a_line(name, read):
    np.testing.assert_allclose(read(LINES[name]), PSI, atol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        rows("{}", abs(PSI)).replace(".", ","),
        rows("{:.3f} {}", X, abs(PSI)),
        rows("{},{}", X, abs(PSI) ** 2, head="x,density (1/um)\n"),
        rows("{}", abs(PSI) ** 2, head="|psi|^2\n"),
        rows("{}", abs(PSI), head="Initial state\n"),
    ],
    ids=range(5),
)
def test_a_real_line(text, read):
    np.testing.assert_allclose(read(text), abs(PSI), atol=1e-12)


@pytest.mark.parametrize(
    ("x", "origin", "error"),
    [(X - 1 / 6, 0, 1e-9), (np.arange(48) / 3, 8, 1e-9), (np.linspace(-8, 8, 48), 0, 1e-4)],
    ids=["from the edge", "from zero", "with both ends"],
)
def test_values_are_moved_from_their_own_points(x, origin, error, read):
    text = rows("{:.4f} {}", x, wave(x - origin))
    np.testing.assert_allclose(read(text), PSI, atol=error)
    np.testing.assert_array_equal(read(text, coordinates=False), wave(x - origin))


@pytest.mark.parametrize(("head", "scale"), [("", 1), ("", 1e-6), ("x [nm],psi\n", 1e3), ("x,psi\nµm,-\n", 1)])
def test_coordinates_in_si(head, scale, read):
    basis = {"kind": "plane_wave", "points": [48], "box": ["16 um"]}
    changes = {"units": "si", "system": {"components": {"a": {"species": "Rb87"}}}, "basis": basis}
    text = rows("{},{}", (X - 1 / 6) * scale, wave(X - 1 / 6), head=head)
    np.testing.assert_allclose(read(text, changes=changes), PSI, atol=1e-9)
    with pytest.raises(InputError, match="the box is 16 um"):
        read(rows("{},{}", X, PSI, head="x (mm),psi\n"), changes=changes)


MESH = np.meshgrid(X, Y)
PLANES = {
    "mat 7.3": matlab_73(psi=PLANE),
    "meshgrid": lambda file: savemat(file, {"psi": PLANE.T, "x": X, "y": Y}),
    "parts last": lambda file: np.save(file, np.stack([PLANE.real, PLANE.imag], -1)),
    "matrix": lambda file: np.savetxt(file, PLANE, delimiter=";"),
    "matrix with x": lambda file: np.savetxt(file, np.c_[X, PLANE]),
    "matrix with x and y": lambda file: np.savetxt(file, np.r_[[np.r_[0, Y]], np.c_[X, PLANE]]),
    "pandas": lambda file: np.savetxt(
        file, np.c_[range(48), PLANE], delimiter=",", header="".join(f",{n}" for n in range(40)), comments=""
    ),
    "list": rows("{} {} {} {}", *MESH, PLANE.T.real, PLANE.T.imag),
    "list with names": rows("{1},{0},{2}", *MESH, PLANE.T, head="y,x,psi\n"),
}


@pytest.mark.parametrize("name", PLANES)
def test_a_plane(name, read):
    np.testing.assert_allclose(read(PLANES[name], (48, 40)), PLANE, atol=1e-12)


def test_the_axes_of_a_square_are_those_of_the_saving_program_unless_more_is_known(read):
    square, (x, y) = on_grid(12, 12), np.meshgrid(centres(12), centres(12, BOX[1]))
    for write, keys in [
        (matlab_73(psi=square), {}),
        (lambda file: savemat(file, {"psi": square}), {}),
        (matlab_73(psi=square.T, X=x, Y=y), {}),
        (matlab_73(psi=square.T), {"axes": ["y", "x"]}),
    ]:
        np.testing.assert_array_equal(read(write, (12, 12), **keys), square)


def test_grids_with_an_axis_of_one_point_and_oscillator_modes(read):
    np.testing.assert_array_equal(read(parts("{1} {2}"), (1, 48)), PSI[None])
    harmonic = {
        "system": {"components": {"a": {}}, "trap": {"frequencies": [1]}},
        "basis": {"kind": "harmonic", "modes": [9]},
    }
    np.testing.assert_array_equal(read(parts("{1} {2}"), changes=harmonic), PSI)
    with pytest.raises(InputError, match="coordinates: false"):
        read(parts("{} {} {}"), changes=harmonic)


CUBE = on_grid(6, 6, 5)
STEPS = np.arange(48) % 7 + 1.5


@pytest.mark.parametrize(
    ("write", "advice", "expected"),
    [
        (lambda file: savemat(file, {"psi": PSI, "psi0": X}), "variable: psi", PSI),
        (hdf5(a=PSI, b=X**2), "variable: a", PSI),
        (rows("{},{},{}", X, PSI, X**2, head="x,u,v\n"), "variable: u", PSI),
        (rows("{} {} {}", X, abs(PSI) ** 2, np.angle(PSI)), "density: 2, phase: 3", PSI),
        (rows("{} {} {} {}", X, PSI.real, PSI.imag, abs(PSI)), "real: 2, imaginary: 3", PSI),
        (parts("{} {} {}", head="Ground state density\n"), "real: 2, imaginary: 3", PSI),
        (rows("{} {}", 2 * X, PSI), "coordinates: false", PSI),
        (rows("{}", STEPS).replace(".", ","), 'decimal: ","', STEPS),
        (rows("{}", PLANE.T), "axes: [y, x]", PLANE),
        (lambda file: np.save(file, CUBE.T), "axes: [z, y, x]", CUBE),
    ],
    ids=range(10),
)
def test_what_is_ambiguous_is_refused_with_advice_that_works(write, advice, expected, read):
    with pytest.raises(InputError, match=re.escape(f"`{advice}`")):
        read(write, expected.shape)
    keys = YAML(typ="safe").load(f"{{{advice}}}")
    np.testing.assert_allclose(read(write, expected.shape, **keys), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("write", "keys", "says"),
    [
        (parts("{} {} {}").replace("\n", "\n0.1 oops 2\n", 1), {}, "line 2 has 'oops'"),
        (parts("{},{},{}").replace("\n", "\n0.1,,2\n", 1), {}, "line 2 has 2 number"),
        (rows("{}", PSI[1:]), {}, r"shape \(47, 1\), but the grid has \(48,\)"),
        (rows("{}", np.where(X > 7, np.nan, X)), {}, "finite"),
        (hdf5(psi=PSI), {"variable": "pis"}, "Did you mean 'psi'"),
        (hdf5(psi=PSI), {"varible": "psi"}, "Did you mean 'variable'"),
        (hdf5(psi=PSI), {"axes": ["y"]}, "each of x once"),
        (hdf5(a=X, b=X), {"real": "a", "phase": "b"}, "either `density` or `amplitude`"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), {}, "not a sound HDF5"),
        ("x,re,im\nNA,1,2\n" + parts("{},{},{}"), {}, "line 2 has 'NA'"),
        (parts("{},{},{}k"), {}, "line 1 has .*k', which is no number"),
        (rows("{},", X, head="x,psi\n"), {}, "only the coordinate"),
        (b"", {}, "no line holds numbers"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused(write, keys, says, read):
    with pytest.raises(InputError, match=says):
        read(write, **keys)


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_file_runs_no_code_and_opens_no_other(read, tmp_path):
    trap, other = np.array([Toucher(tmp_path / "touched")]), tmp_path / "other.h5"
    with other.open("w+b") as file:
        hdf5(psi=PSI)(file)

    def stored_outside(file):
        with h5py.File(file, "w") as root:
            root.create_dataset("psi", (48,), "u1", external=[(str(other), 0, 48)])

    links = hdf5(psi=h5py.ExternalLink(str(other), "psi"))
    for write in (pickle.dumps(trap), lambda f: np.save(f, trap), lambda f: np.savez(f, trap), links, stored_outside):
        with pytest.raises(InputError):
            read(write)
    assert not (tmp_path / "touched").exists()


def test_components_share_a_file_whose_copy_goes_with_the_spec(tmp_path, resolved):
    savemat(path := tmp_path / "both.mat", {"up": PSI, "down": X})
    profile = {"a": {"file": str(path), "variable": "up"}, "b": {"file": str(path), "variable": "down"}}
    spec = {
        "units": "natural",
        "system": {"components": {"a": {}, "b": {}}},
        "basis": {"kind": "plane_wave", "points": [48], "box": [16]},
        "ground_state": {"atoms": {"a": 1, "b": 1}, "profile": profile},
    }
    stored = json.loads(dump(load(spec)))
    path.unlink()
    np.testing.assert_array_equal([file.values for file in resolved(stored).ground_state.profiles], [PSI, X])
