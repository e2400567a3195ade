"""Units, constants and formulas, against values worked out independently."""

import math

import numpy as np
import pytest
from scipy import constants as codata
from wignerflow.specs import InputError
from wignerflow.specs.formula import constants
from wignerflow.specs.formula.units import COMMON_UNITS, find_unit, unit_from_pint
from wignerflow.theory.expressions import evaluate

TWO_PI = 2 * math.pi
RUBIDIUM, SODIUM = 86.909180531 * codata.atomic_mass, 22.989769282 * codata.atomic_mass
MAGNETON = codata.value("Bohr magneton")
X, T = np.array([-3.1e-6, 0.7e-6, 5.3e-6]), 1.7e-3
PARAMETERS = {
    "f": "130 Hz", "w": "410 rad/s", "tau": "2.3 ms", "L": "4.1 um", "V0": "37 nK", "r": "abs(x)", "theta": "30 deg",
    "omega": "2*pi*130 Hz",
}  # fmt: skip
F, W, TAU, L, V0 = 130, 410, 2.3e-3, 4.1e-6, 37e-9 * codata.k / codata.hbar


@pytest.fixture
def with_potential(mixture):
    return lambda text: (mixture | {"parameters": PARAMETERS}, {"system.potential": text})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f * sin(2*pi*f*t)", TWO_PI * F * np.sin(TWO_PI * F * T)),
        ("w * sin(w*t)", W * np.sin(W * T)),
        ("f * cos(w*t + theta)", TWO_PI * F * np.cos(W * T + math.pi / 6)),
        ("w * (1 + f*t)", W * (1 + F * T)),
        ("f * cos(omega*t)", TWO_PI * F * np.cos(TWO_PI * F * T)),
        ("f * t / tau", TWO_PI * F * T / TAU),
        ("5 Hz/ms * t - f", TWO_PI * (5e3 * T - F)),
        ("sqrt(f^2 + (20 Hz)^2)", TWO_PI * math.hypot(F, 20)),
        ("theta / tau", math.pi / 6 / TAU),
        ("0.5*m*w^2*x^2", 0.5 * RUBIDIUM * W**2 * X**2 / codata.hbar),
        ("m*(2*pi*f)^2*x*x/2 + kB*V0", 0.5 * RUBIDIUM * (TWO_PI * F * X) ** 2 / codata.hbar + V0),
        ("mass(na) * 9.81 m/s^2 * x", SODIUM * 9.81 * X / codata.hbar),
        ("h^2 / (2*mass(23Na)*L^2)", codata.h**2 / (2 * SODIUM * L**2) / codata.hbar),
        ("h*f + hbar*w + hbar*omega", 2 * TWO_PI * F + W),
        ("V0 * exp(-(x / (2 um))^2)", V0 * np.exp(-((X / 2e-6) ** 2))),
        ("V0 * e^(-x^2/L^2) * t / 2 ms", V0 * np.exp(-(X**2) / L**2) * T / 2e-3),
        ("V0 * sech(r/L)^2 * heaviside(1 um - x)", V0 / np.cosh(X / L) ** 2 * (X < 1e-6)),
        ("V0 * ln(2 + x/L) * log10(100)", 2 * V0 * np.log(2 + X / L)),
        ("V0 * sqrt((6 um - x)/L)", V0 * np.sqrt((6e-6 - X) / L)),
        ("V0 * ((x - L)/L)^3 * 2^(t/tau)", V0 * ((X - L) / L) ** 3 * 2 ** (T / TAU)),
        ("kB * min(V0, max(0, -V0*x/um), 1 K)", np.clip(-V0 * X / 1e-6, 0, V0)),
        ("V0 * atan2(x, L) * sign(-x)", V0 * np.arctan2(X, L) * np.sign(-X)),
        ("V0 * (x + L) * (L - 2*x) / (x^2 + L^2)", V0 * (X + L) * (L - 2 * X) / (X**2 + L**2)),
        ("V0 * -2^2 * 2^3^2 / 4 / 2", V0 * -4 * 512 / 8),
        ("1e-30 * J + 3 * 10^-31 * J", 1.3e-30 / codata.hbar),
        ("5e-8 * K", 5e-8 * codata.k / codata.hbar),
        ("0.5 * bohr_magneton * 2 mG", 1e-7 * MAGNETON / codata.hbar),
        ("mu_B * 15 G/cm * x", MAGNETON * 0.15 * X / codata.hbar),
        ("2 µB * (3 µT + 0.01 gauss + 1e-6 T) / h", 1e-5 * MAGNETON / codata.hbar),
        ("0.7 MHz / G * 20 nT + 72 Hz/G^2 * (0.1 mT)^2", TWO_PI * (140 + 72)),
        ("mu_0 * (10 mu_B)^2 / L^3", codata.mu_0 * 100 * MAGNETON**2 / L**3 / codata.hbar),
        ("2 * mass(Li6) * w^2 * x^2", 2 * 6.0151228874 * codata.atomic_mass * W**2 * X**2 / codata.hbar),
        ("f / cosh(1000 - t/tau/1e9) + f", TWO_PI * F),
    ],
)
def test_formula_values(text, expected, with_potential, resolved):
    experiment = resolved(*with_potential(text))
    potential = experiment.system.components[experiment.names.index("rb")].potential
    np.testing.assert_allclose(evaluate(potential, [X], T), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("f + w", "mixes Hz and rad/s"),
        ("sqrt(f*w)", "mixes Hz and rad/s"),
        ("f * sin(f/w)", "mixes Hz and rad/s"),
        ("pi / tau", "ambiguous"),
        ("omega", "ambiguous"),
        ("2*pi*(90 Hz + 7 Hz)", "ambiguous"),
        ("hbar*f", "power of 2 pi"),
        ("h*w", "power of 2 pi"),
        ("h*omega", "power of 2 pi"),
        ("kB*V0 + m*f^2*x^2/2", "power of 2 pi"),
        ("m*(2*pi*f)^2*x^2/(2*hbar)", "Hz or in rad/s"),
        ("f * sin(t)", "must be a pure number"),
        ("f * (x + t)", "same dimension"),
        ("f * x", "is an energy"),
        ("f * y / L", "uses y"),
        ("f * tua", "Did you mean 'tau'"),
        ("f * sine(1)", "Did you mean 'sin'"),
        ("f * sin(1,5)", "decimals with a point"),
        ("2 f", "needs a *"),
        ("f/2pi", "ambiguous"),
        ("f * theta/90 deg", "ambiguous"),
        ("f / 0", "divides by zero"),
        ("f * sqrt(-1)", "not a real number"),
        ("f * exp(1000)", "not a finite number"),
        ("f.real", "not allowed"),
        ("100 alpha Hz", "unknown unit 'alpha'"),
        ("100 Hz*zeta", "unknown name 'zeta'"),
        ("2 thet Hz", "Did you mean 'theta'"),
        ("-2 * J * cos(x/L)", "unknown name 'J'"),
        ("f * kB * V0 / J", "unknown name 'J'"),
        ("kB * T", "unknown name 'T'"),
        ("2 kT", "unknown unit 'kT'"),
        ("2 mG", "is in T, but this is an energy"),
        ("mu_B", "is in J/T"),
        ("2*pi * 0.7 MHz/G * 2 mG", "ambiguous"),
    ],
)
def test_refused_formulas(text, says, with_potential, refusal):
    message = refusal(*with_potential(text))
    assert "system.potential" in message and says in message, message


def test_equivalent_formulas_are_equal(with_potential, resolved):
    texts = ["f*cos(x/L + w*t)", "cos(t*w + x/(4100 nm)) * 0.13 kHz", "2*pi*130 rad/s * cos(w*t + 1*x/L + 0)"]
    assert len({repr(resolved(*with_potential(text))) for text in texts}) == 1
    assert resolved(*with_potential("f*cos(0*x/L)")).system.components[0].potential == pytest.approx(TWO_PI * F)


def test_m_is_each_components_own_mass(with_potential, resolved):
    sodium, rubidium = (part.potential for part in resolved(*with_potential("m*w^2*x^2")).system.components)
    assert evaluate(sodium, [X]) / evaluate(rubidium, [X]) == pytest.approx(SODIUM / RUBIDIUM)


@pytest.mark.parametrize(
    ("parameters", "says"),
    [
        ({"p": "q", "q": "2*p"}, "in terms of itself"),
        ({"t": 1}, "already has a meaning"),
        ({"a b": 1}, "Rename"),
        ({"unused": "3 Hx"}, "parameters.unused: unknown unit"),
        ({"um": "3 nm"}, "both a unit and a parameter"),
        ({"p0": "x/L", "L": "1 um"} | {f"p{n + 1}": f"sin(p{n})*cos(p{n})" for n in range(25)}, "operations"),
        ({f"p{n}": f"p{n + 1}" for n in range(2000)} | {"p2000": 1}, "nests deeper"),
    ],
)
def test_refused_parameters(parameters, says, mixture, refusal):
    assert says in refusal(mixture | {"parameters": parameters})


def test_parameters_may_share_a_units_name(mixture, resolved):
    changes = {"system.potential": "m * g * x * s", "parameters": {"g": "9.8 m/s^2", "s": 0.5, "m": "2 u"}}
    potential = resolved(mixture, changes).system.components[0].potential
    assert evaluate(potential, [X]) == pytest.approx(codata.atomic_mass * 9.8 * X / codata.hbar)


def test_natural_units(resolved, refusal):
    spec = {
        "units": "natural",
        "system": {"components": {"a": {"mass": 2.3}}, "trap": {"frequencies": [1.7]}, "potential": "m*x + hbar*t"},
        "basis": {"kind": "harmonic", "modes": 5},
        "ground_state": {"atoms": 10},
        "sequence": [{"imprint": {"phase": "90 deg * x"}}],
    }
    experiment = resolved(spec)
    (component,) = experiment.system.components
    assert (component.mass, component.trap.frequencies) == (2.3, (1.7,))
    assert evaluate(component.potential, [2.0], 0.5) == pytest.approx(5.1)
    assert evaluate(experiment.sequence[0].phase, [2.0]) == pytest.approx(math.pi)
    assert "bare numbers" in refusal(spec, ["system.trap.frequencies.0=3 Hz"])
    assert "Give `mass`" in refusal(spec, ["system.components.a={species: Rb87}"])


def test_the_unit_table_agrees_with_pint():
    compared = 0
    for name, (size, dimension) in COMMON_UNITS.items():
        theirs = unit_from_pint(name)
        if dimension.tesla:  # pint's gauss is that of the Gaussian system
            continue
        if theirs is None or name in ("h", "cps", "planck_constant", "aB", "kB", "mcs"):  # hours, bytes, no cycles
            continue
        assert theirs == (pytest.approx(size, rel=1e-8, abs=0), dimension), name
        compared += 1
    assert compared > 250


def test_constants_agree_with_scipy():
    ours = [constants.HBAR, constants.BOLTZMANN, constants.DALTON, constants.BOHR_RADIUS, constants.ELECTRON_VOLT]
    theirs = [codata.hbar, codata.k, codata.atomic_mass, codata.value("Bohr radius"), codata.eV]
    np.testing.assert_allclose(ours, theirs, rtol=2e-9)  # SciPy before 1.15 has CODATA 2018


def test_rarer_units_come_from_pint_and_its_other_words_do_not():
    real = "THz fs fm Å angstrom min hours mus muK mum fK mW zJ yN pN kDa m_e m_p hartree percent turn rpm mbar cc erg"
    for name in real.split():
        assert find_unit(name) == unit_from_pint(name) is not None, name
    words = "alpha zeta lambda gamma sigma mu nu as am au dt ft pt at Ns Js Es Nm g_e count shot point grad mil mpi"
    assert [name for name in words.split() if find_unit(name)] == []


def test_a_parameter_named_like_a_magnetic_unit_keeps_its_meaning(mixture, resolved):
    parameters = {"T": "4 ms", "G": 3, "B": "2e-7 T", "mu_B": "1.4 MHz / gauss"}
    system = resolved(mixture, {"parameters": parameters, "system.potential": "mu_B * B * G * 2 ms/T"}).system
    assert system.components[0].potential == pytest.approx(TWO_PI * 2800 * 1.5)


def test_isotopes_have_their_mass_numbers_and_statistics():
    protons = {"H": 1, "He": 2, "Li": 3, "Na": 11, "K": 19, "Ca": 20, "Cr": 24, "Rb": 37, "Sr": 38, "Cs": 55}
    protons |= {"Eu": 63, "Dy": 66, "Er": 68, "Tm": 69, "Yb": 70}
    for name, mass in (constants.SPECIES | constants.FERMIONS).items():
        element = name.rstrip("0123456789")
        nucleons = int(name.removeprefix(element))
        assert abs(mass - nucleons) < 0.1, name
        assert (nucleons - protons[element]) % 2 == (name in constants.FERMIONS), name
    assert constants.species_mass("erbium-170") == constants.species_mass("¹⁷⁰Er")


@pytest.mark.parametrize(
    ("name", "says"),
    [("40K", "K40 is a fermion.*K39 or K41"), ("sodium", "Did you mean Na23"), ("NaCs", r"mass\(Na23\) \+ mass")],
)
def test_a_refused_species_is_explained(name, says):
    with pytest.raises(InputError, match=says):
        constants.species_mass(name)


def test_the_advice_for_a_fermion_can_be_followed(mixture, resolved, refusal):
    advice = refusal(mixture, ["system.components.na={species: Li6}"]).split("`")[-2]
    molecule, atom = resolved(mixture, [f"system.components.na={{{advice}}}"]).system.components
    assert molecule.mass / atom.mass == pytest.approx(2 * 6.015123 / 86.90918)
