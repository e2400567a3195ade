"""Specs as people write them: each gives the clean file's experiment, or says what to mend and where."""

import json

import pytest
from wignerflow.specs import limits, load
from wignerflow.specs.io.loading import dump

FREQUENCY = ("97 Hz", "system.trap.frequencies.0")
LENGTH = ("9.10 um", "basis.box.0")
BOHR = ("100.4 a0", "system.interactions.a-a")
RATE = ("5.4e-30 cm^6/s", "system.losses.a-a-a.rate")
ANGLE = ("90 deg", "sequence.0.pulse.angle")
DURATION = ("1.3 s", "sequence.1.evolve.duration")
ATOMS = ("55000", "ground_state.atoms.a")
TRAJECTORIES = ("128", "sampling.trajectories")
SPECIES = ("Rb87", "system.components.a.species")
KIND = ("plane_wave", "basis.kind")

SPELLINGS = {
    FREQUENCY: ["97Hz", "0.097 kHz", "2*pi*97 rad/s", "2π×97 rad/s", "2 pi * 97 rad s^-1", "97 hertz", "97\u00a0Hz",
                "97\u202fHz", "9.7e1 hz", "5820 rpm", "97*Hz", "９７ Hz"],
    LENGTH: ["9.10 µm", "9.10 μm", "9.1 micron", "9100 nm", "9.1e-6 m", "9.1 micrometres", "91000 Å"],
    BOHR: ["100.4 a_0", "100.4 bohr", "100.4 a₀", "100.4*a0", "+100.4 aB"],
    RATE: ["5.4e-30 cm**6/s", "5.4e-30 cm6/s", "5.4e-30 cm⁶/s", "5.4e-30 cm^6 s^-1", "5.4×10^-30 cm^6/s",
           "5.4e−30 cm^6/s", "5.4 × 10⁻³⁰ cm⁶ s⁻¹", "5.4 x 10^−30 cm6 s−1", "5.4·10^(-30) cm^6·s^-1",
           "5.4E-42 m^6 / s"],
    ANGLE: ["90°", "pi/2", "π/2 rad", "180/2 deg", "90 degrees", "0.5pi", "0.25 turn"],
    DURATION: ["1300 ms", "1.3s", "13/10 s", "1 s + 300 ms", "1.3e6 µs", "1.3 sec"],
    ATOMS: ["5.5e4", "55_000", "55000.0", "5.5×10⁴", "'55000'"],
    TRAJECTORIES: ["1.28e2", "2^7", "128.", "0128"],
    SPECIES: ["87Rb", "Rb-87", "rb87", "⁸⁷Rb", "RB 87"],
    KIND: ["Plane_Wave", "plane-wave", "PLANE WAVE"],
}  # fmt: skip


@pytest.mark.parametrize(("place", "text"), [(place, text) for place, texts in SPELLINGS.items() for text in texts])
def test_spellings_give_the_clean_experiment(place, text, ramsey, loaded, resolved, clean):
    old, key = place
    assert resolved(ramsey(old, text)) == clean
    assert resolved(loaded, [f"{key}={text}"]) == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings(encoding, line_end, ramsey, resolved, clean):
    path = ramsey("9.10 um", "9.10 µm", name="mon expérience.yaml")
    path.write_bytes(path.read_text("utf-8").replace("\n", line_end).encode(encoding))
    assert resolved(path) == clean


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a-b: 98.0 a0", "b-a: 98.0 a0"),
        ("a-b: 98.0 a0", "a–b:\t98.0 a0"),
        ("a-b: 98.0 a0", "a-b: 98.0 a0\n    b - a: 98 bohr"),
        ("a-b: {rate: 1.51e-14 cm^3/s}", "b-a: {kappa: 7.55e-15 cm^3/s}\n    a: {rate: 0}"),
        ("a: {species: Rb87}  # F = 1, mF = -1\n    b: {species: Rb87}", "b: &rb {species: Rb87}\n    a: {<<: *rb}"),
        ("between: [a, b], angle", "between: [b, a], phase: -0.0, angle"),
        ("[8, 8, 64]", "[8,8,64]"),
        ("# Ramsey", "```yaml\n---\n# Ramsey"),
    ],
)
def test_equivalent_structure(old, new, ramsey, resolved, clean):
    assert repr(resolved(ramsey(old, new))) == repr(clean)


def test_a_128_bit_seed_keeps_every_digit(ramsey, resolved, refusal):
    seed = 2**128 - 3
    assert resolved(ramsey("seed: 1", f"seed: {seed}")).sampling.seed == seed
    for text in (seed, hex(seed), f"{seed:_}"):
        assert resolved(ramsey(), [f"sampling.seed={text}"]).sampling.seed == seed
    assert "all its digits" in refusal(ramsey(), ["sampling.seed=1e30"])
    assert "must be from 0" in refusal(ramsey(), [f"sampling.seed={2**128}"])


@pytest.mark.parametrize(
    ("a", "b"), [("1", "2"), ("no", "on"), ("x", "y"), ("false", "true"), ("F=1", "F=2"), ("1.5", "2.5")]
)
def test_odd_component_names(a, b, ramsey, resolved, clean):
    path = ramsey()
    text = path.read_text()
    for pattern in ("A-A-A", "A-A", "A-B", "B-B", " A:", " B:", "{A:", "[A, B]", " A}", " B}"):
        text = text.replace(pattern.lower(), pattern.replace("A", a).replace("B", b))
    path.write_text(text)
    experiment = resolved(path)
    assert experiment.names == (a, b)
    assert vars(experiment) == vars(clean) | {"names": (a, b)}


@pytest.mark.parametrize(
    ("place", "text", "line", "says"),
    [
        (FREQUENCY, "97", 7, "Write Hz (cycles) or rad/s"),
        (FREQUENCY, "97 1/s", 7, "Write Hz (cycles) or rad/s"),
        (FREQUENCY, "97 s^-1", 7, "Write Hz (cycles) or rad/s"),
        (FREQUENCY, "2π×97 Hz", 7, "write 97 Hz or 2*pi*97 rad/s"),
        (FREQUENCY, "97 mhz", 7, "unknown unit"),
        (FREQUENCY, "-97 Hz", 7, "zero or more"),
        (FREQUENCY, "97,5 Hz", 7, "decimal comma"),
        (FREQUENCY, "97 nK", 7, "is a frequency"),
        (LENGTH, "9.1", 19, "is a length"),
        (BOHR, "100,4 a0", 9, "decimal comma"),
        (BOHR, "100.4 au", 9, "unknown unit"),
        (BOHR, "100.4(1) a0", 9, "cannot read"),
        (BOHR, "100.4", 9, "scattering length"),
        (DURATION, "1,3 s", 28, "decimal comma"),
        (DURATION, "1.3", 28, "is a time"),
        (DURATION, "0", 28, "greater than zero"),
        (DURATION, "t", 28, "must be constant"),
        (RATE, "5.4e-30 cm^3/s", 13, "3-body loss in 3 dimension(s), which needs cm^6/s"),
        (RATE, "-5.4e-30 cm^6/s", 13, "zero or more"),
        (RATE, "5.4×10−30 cm^6/s", 13, "superscript"),
        (ATOMS, "55,000", 21, "thousands separator"),
        (ATOMS, "55 000", 21, "thousands separator"),
        (ATOMS, "nan", 21, "not a finite number"),
        (ATOMS, ".nan", 21, "not a finite number"),
        (ATOMS, "-.inf", 21, "not a finite number"),
        (ATOMS, "1e999", 21, "too large"),
        (ATOMS, "true", 21, "expected a number"),
        (TRAJECTORIES, "12.5", 24, "whole number"),
        (TRAJECTORIES, "2^32", 24, "from 1 to 4294967295"),
        (SPECIES, "Rb78", 4, "Did you mean"),
        (KIND, "planewave", 17, "Did you mean 'plane_wave'"),
        (ANGLE, '__import__("os")', 27, "not allowed"),
        (ANGLE, "9**9**9", 27, "too large"),
        (ANGLE, "(" * 100 + "1" + ")" * 100, 27, "nests deeper"),
        (ANGLE, "1" + "+1" * limits.FORMULA_LENGTH, 27, "longer than"),
        (ANGLE, "!!python/object/apply:os.getcwd []", 27, "tag"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_wrong_values_name_file_line_key_and_mend(place, text, line, says, ramsey, loaded, refusal):
    old, key = place
    message = refusal(path := ramsey(old, text))
    assert message.startswith(f"{path}:{line}: {key.removesuffix('.0')}")
    assert says in message
    message = refusal(loaded, [f"{key}={text}"])
    assert message.startswith("--set") and key in message and says in message


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("trajectories:", "trajectores:", [":24: sampling.trajectores", "Did you mean 'trajectories'"]),
        ("  seed: 1", "  seed: 1\n  seed: 2", ["sampling.seed", "lines 25 and 26"]),
        (
            "a-b: 98.0 a0",
            "a-b: 98.0 a0\n    b-a: 97 a0",
            [":11: system.interactions.b-a", ":10: system.interactions.a-b"],
        ),
        ("    b-b: {", "    b-a: {rate: 0}\n    b-b: {", [":15: system.losses.b-a", ":14: system.losses.a-b"]),
        ("a-b: 98.0 a0", "a-b:", [":10: system.interactions.a-b", "missing"]),
        (", 11.69 Hz]", "]", [":7: system.trap.frequencies", "2 value(s)", "3 axes"]),
        ("a-b: 98.0", "a-c: 98.0", [":10: system.interactions.a-c", "'c'", "a, b"]),
        ("component: b", "component: c", [":31: observables.N_b.component", "'c'", "a, b"]),
        ("  kind: plane", "\tkind: plane", [":17:", "tab"]),
        ("[8, 8, 64]", "[8, 8, 64", [":19:", "line 18", "brackets"]),
        ("[8, 8, 64]", "[4096, 4096, 4096]", [":18: basis.points", "needs 2,199.0 GB", "this machine has"]),
        ("angle: 90 deg", "angle: max(1, 2)", [":27: sequence.0.pulse.angle", "quotes"]),
        ("  - evolve", "    evolve", [":27: sequence.0", "exactly one"]),
        ("angle: 90 deg", "phase: 0", [":27: sequence.0.pulse.angle", "required"]),
        ("sampling:", "---\nsampling:", [":22:", "second document"]),
        ("seed: 1", "seed: &s [*s]", [":25:", "alias"]),
        ("seed: 1", "seed: " + "[" * 300 + "]" * 300, [":25:", "nests deeper"]),
        ("sampling:", "sweep: {ground_state.atoms.a: [1,5, 2,5]}\nsampling:", [":22:", "decimal comma"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_wrong_structure(old, new, says, ramsey, refusal):
    message = refusal(ramsey(old, new))
    assert all(part in message for part in ["ramsey.yaml:", *says]), message


def test_unbounded_aliases(tmp_path, refusal):
    rows = ["k0: &k0 [1, 1]", *(f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, 20))]
    (path := tmp_path / "bomb.yaml").write_text("\n".join(rows))
    assert "once aliases are expanded" in refusal(path)
    cycle: dict = {}
    cycle["system"] = cycle
    assert "nests deeper" in refusal(cycle)


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("a.yaml", b"", "empty"),
        ("a.yaml", b"# only a comment\n", "empty"),
        ("a.toml", b"\n", "empty"),
        ("a.yaml", b"just words", "keys such as"),
        ("a.yaml", b"\x89HDF\r\n\x1a\n\0\0", "not a text file"),
        ("a.yaml", b"#" * (limits.FILE_BYTES + 1), "larger than"),
        ("a.json", b'{\n"basis": 1,\n}', ":3: this is not valid JSON"),
        ("a.json", b'{\n\t"basis": 1,\n\t"basis": 2}', "lines 2 and 3"),
        ("a.json", b"[" * 100_000, "nests deeper"),
        ("a.toml", b"[basis]\nkind = 1\nkind = 2\n", "lines 2 and 3"),
        ("a.toml", b"[basis]\nbox = [9 um]\n", ":2: this is not valid TOML"),
        ("a.toml", b"a." * 50_000 + b"a = 1", "nests deeper"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unreadable_files(name, content, says, tmp_path, refusal):
    (tmp_path / name).write_bytes(content)
    message = refusal(tmp_path / name)
    assert name in message and says in message


def test_missing_file_and_folder(tmp_path, refusal):
    assert "absent.yaml: no such file" in refusal(tmp_path / "absent.yaml")
    assert "folder" in refusal(tmp_path)


def test_json(ramsey, tmp_path, resolved, refusal, clean):
    text = json.dumps({"$schema": "schema.json"} | json.loads(dump(load(ramsey()))), indent="\t")
    (path := tmp_path / "ramsey.json").write_text(text)
    assert resolved(path) == clean
    path.write_text(text.replace("1.3 s", "1.3"))
    line = text[: text.index("1.3 s")].count("\n") + 1
    assert refusal(path).startswith(f"{path}:{line}: sequence.1.evolve.duration")


TOML = """
[system]
components = {a = {species = "Rb87"}, b = {species = "Rb87"}}
trap.frequencies = ["97 Hz", "99.91 Hz", "11.69 Hz"]
interactions = {a-a = "100.4 a0", a-b = "98.0 a0", b-b = "95.44 a0"}
[system.losses]
a-a-a.rate = "5.4e-30 cm^6/s"
a-b.rate = "1.51e-14 cm^3/s"
b-b.rate = "8.1e-14 cm^3/s"
[basis]
kind = "plane_wave"
points = [8, 8, 64]
box = ["9.10 um", "8.83 um", "75.48 um"]
[ground_state]
atoms.a = 55_000
[sampling]
seed = 1
[[sequence]]
pulse = {between = ["a", "b"], angle = "90 deg"}
[[sequence]]
[sequence.evolve]
duration = "1.3 s"
samples = 100
[observables]
N_a = {kind = "population", component = "a"}
N_b = {kind = "population", component = "b"}
visibility = {kind = "visibility", between = ["a", "b"]}
"""


def test_toml(tmp_path, resolved, refusal, clean):
    (path := tmp_path / "ramsey.toml").write_text(TOML)
    assert resolved(path) == clean
    path.write_text(TOML.replace("1.3 s", "1.3"))
    assert refusal(path).startswith(f"{path}:22: sequence.1.evolve.duration")


@pytest.mark.parametrize(
    "text",
    [
        "[variants.few]\nsampling.trajectories = 7",
        '[variants.few]\n"sampling.trajectories" = 7',
        "[variants]\nfew = {sampling.trajectories = 7}",
        "[variants]\nfew.sampling.trajectories = 7",
        "[sweep]\nsampling.trajectories = [7]",
    ],
)
def test_toml_dotted_keys_are_paths_and_keep_their_neighbours(text, tmp_path, resolved):
    (path := tmp_path / "ramsey.toml").write_text(TOML + text)
    sampling = resolved(path).sampling
    assert (sampling.trajectories, sampling.seed) == (7, 1)
