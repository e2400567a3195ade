# A warm 1D gas is split in two. Shot noise makes the relative phase wander along it, so the contrast of the fringes
# over a length falls, and differs more and more from shot to shot.
system:
  components:
    left: {species: Rb87}
    right: {species: Rb87}
  trap:
    frequencies: [8 Hz]
  transverse: [4 kHz, 4 kHz]
  interactions: {left-left: 100.4 a0, right-right: 100.4 a0}
basis: {kind: plane_wave, points: [384], box: [260 um]}
ground_state:
  atoms: {left: 4000}
  system: {interactions: {left-left: 50.2 a0}}  # so that each half is at rest in its own well
sampling: {state: quasicondensate, temperature: 15 nK, trajectories: 2000, seed: 1}
sequence:
  - pulse: {between: [left, right], angle: 90 deg}
  - evolve: {duration: 16 ms, samples: 8}
numerics: {tolerance: 1e-2}
observables:
  over_10_um: {kind: visibility, between: [left, right], region: step(5 um - abs(x)), histogram: 25}
  over_80_um: {kind: visibility, between: [left, right], region: step(40 um - abs(x)), histogram: 25}
