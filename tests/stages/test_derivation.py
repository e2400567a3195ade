import re
from dataclasses import replace

import pytest
from wignerflow.pipeline import load
from wignerflow.specs.study import expand
from wignerflow.theory.equations.derivation import derive

THREE_BODY = {"components": {"a": {}}, "losses": {"a-a-a": {"kappa": 0.3}}}
RUBIDIUM = {
    "components": {"a": {}, "b": {}},
    "interactions": {"a-a": 0.3, "a-b": 0.2, "b-b": 0.1},
    "losses": {"a-a-a": {"kappa": 0.3}, "a-b": {"kappa": 0.2}, "b-b": {"kappa": 0.1}},
}


def experiment(system, *changes):
    spec = {
        "units": "natural",
        "system": system,
        "basis": {"kind": "single_mode"},
        "ground_state": {"atoms": {"a": 100}},
        "sampling": {"trajectories": 8},
        "sequence": [{"evolve": {"duration": 1, "samples": 1, "system": change}} for change in ({}, *changes)],
        "observables": {"N": {"kind": "population"}},
    }
    return expand(load(spec)).cases[0].experiment


def sections(text):
    """By heading, with runs of white space as one space."""
    _, *parts = re.split(r"^(.+)\n-+\n", text, flags=re.MULTILINE)
    return {title: " ".join(body.split()) for title, body in zip(parts[::2], parts[1::2], strict=True)}


def test_the_one_component_example():
    """The paper's coefficients, with gamma = 6 kappa."""
    text = sections(derive(experiment(THREE_BODY), latex=False))
    full, dropped = text["The full Fokker-Planck equation"], text["What truncation drops"]
    assert "dW/dt = integral dx [ F + kappa_aaa L_aaa ] W" in full
    assert "+ D_a ( 3 |Psi_a|^4 Psi_a - 9 delta_a |Psi_a|^2 Psi_a + (9/2) delta_a^2 Psi_a )" in full
    assert "+ D_a D_a* ( 9 |Psi_a|^4 - 18 delta_a |Psi_a|^2 + (9/2) delta_a^2 )" in full
    assert "+ D_a ( (9/2) delta_a^2 Psi_a )" in dropped
    assert "- D_a D_a* ( 18 delta_a |Psi_a|^2 - (9/2) delta_a^2 )" in dropped
    for third in ("+ D_a^3 ( (1/4) Psi_a^3 )", "+ D_a^2 D_a* ( (9/4) |Psi_a|^2 Psi_a - (9/4) delta_a Psi_a )"):
        assert third in full
        assert third in dropped
    assert "dPsi_a = P_a [ A_a dt + 3 sqrt(kappa_aaa) Psi_a*^2 dQ_aaa ]" in text["Ito equations"]
    assert text["Ito equations"].endswith("- kappa_aaa ( 3 |Psi_a|^4 Psi_a - 9 delta_a |Psi_a|^2 Psi_a )")
    assert text["Stratonovich equations"].endswith("- kappa_aaa ( 3 |Psi_a|^4 Psi_a )")


def test_the_two_component_example():
    text = sections(derive(experiment(RUBIDIUM), latex=False))
    assert text["Ito equations"].endswith(
        "dPsi_b = P_b [ A_b dt + sqrt(kappa_ab) Psi_a* dQ_ab + 2 sqrt(kappa_bb) Psi_b* dQ_bb ] "
        "A_b = - (i/hbar) K_b Psi_b "
        "- (i/hbar) U_ab ( |Psi_a|^2 Psi_b - (1/2) delta_a Psi_b ) "
        "- (i/hbar) U_bb ( |Psi_b|^2 Psi_b - delta_b Psi_b ) "
        "- kappa_ab ( |Psi_a|^2 Psi_b - (1/2) delta_a Psi_b ) "
        "- kappa_bb ( 2 |Psi_b|^2 Psi_b - 2 delta_b Psi_b )"
    )
    assert text["Stratonovich equations"].endswith(
        "- (i/hbar) U_bb ( |Psi_b|^2 Psi_b - delta_b Psi_b ) "
        "- kappa_ab ( |Psi_a|^2 Psi_b ) - kappa_bb ( 2 |Psi_b|^2 Psi_b )"
    )
    full = text["The full Fokker-Planck equation"]
    assert "F - (i/hbar) U_aa C_aa" in full
    assert "C_aa = - D_a ( |Psi_a|^2 Psi_a - delta_a Psi_a )" in full


def test_terms_of_later_segments_are_shown():
    linear = {"components": {"a": {}, "b": {}}}
    assert "the method is exact" in derive(experiment(linear), latex=False)
    text = derive(experiment(linear, {"couplings": {"a-b": {"rabi": 2}}}, {"interactions": {"b-b": 1}}), latex=False)
    assert all(term in text for term in ("- i Omega_ab Psi_b", "- i Omega_ba Psi_a", "U_bb"))
    assert "U_aa" not in text


@pytest.mark.parametrize("names", [("a", "b"), ("m_1", "up"), (r"}\input{x}%", "é$^\x1b")])
def test_latex_is_well_formed_whatever_the_names(names):
    assert_well_formed(derive(replace(experiment(RUBIDIUM), names=names), latex=True))


def assert_well_formed(source):
    assert source.isascii()
    assert not {"%", "\x1b"} & set(source)
    assert r"\input" not in source
    assert source.count(r"\begin") == source.count(r"\end")
    for line in source.splitlines():
        assert line.count("{") == line.count("}")
        assert line.count("$") % 2 == 0
    assert not re.search(r"\^(\*|\{[^{}]*\})\^", source), "a double superscript"


def test_latex_has_exact_fractions():
    source = derive(experiment(THREE_BODY), latex=True)
    assert r"D_{\mathrm{a}}^{3} ( \tfrac{1}{4} \Psi_{\mathrm{a}}^{3} )" in source
    assert r"3 \sqrt{\kappa_{\mathrm{aaa}}} \Psi_{\mathrm{a}}^{*2} \circ dQ_{\mathrm{aaa}}" in source


def test_conversions_and_jumps():
    system = {
        "components": {"a": {}, "b": {}},
        "conversions": {"a-a -> b": 0.1},
        "jumps": {"-> a": {"kappa": 0.1}, "a -> b": {"kappa": 0.1}},
    }
    text = sections(derive(experiment(system), latex=False))
    assert "dropped from C_{aa->b} = - D_b D_a*^2 ( (1/4) )" in text["What truncation drops"]
    assert "L_{->a}" not in text["What truncation drops"]
    # Pumping empties a even into an empty b, and fills b only from atoms: (n_b + 1/2) + 1/2, and (n_a + 1/2) - 1/2.
    assert "- kappa_{a->b} ( |Psi_b|^2 Psi_a + (1/2) delta_b Psi_a ) + kappa_{->a} ( Psi_a )" in text["Ito equations"]
    assert text["Ito equations"].endswith(
        "dPsi_b = P_b [ A_b dt - sqrt(kappa_{a->b}) Psi_a dQ_{a->b}* ] A_b = - (i/hbar) K_b Psi_b "
        "- (i/hbar) g_{aa->b} ( Psi_a^2 ) + kappa_{a->b} ( |Psi_a|^2 Psi_b - (1/2) delta_a Psi_b )"
    )
    assert_well_formed(derive(experiment(system), latex=True))
