# A flat ferromagnetic spin-1 gas starts in m = 0, below its critical field. Vacuum noise grows into magnetic domains.
system:
  components:
    plus: {species: Rb87}
    zero: {species: Rb87}
    minus: {species: Rb87}
  transverse: [2 kHz]
  spin_1: {components: [plus, zero, minus], a0: 101.8 a0, a2: 100.4 a0, quadratic_zeeman: 1.5 Hz}
basis: {kind: plane_wave, points: [48, 48], box: [140 um, 140 um]}
ground_state:
  atoms: {zero: 9e5}
  profile: 1
sampling: {trajectories: 16, seed: 1}
sequence:
  - evolve: {duration: 400 ms, samples: 20}
numerics: {tolerance: 1e-2}
observables:
  pairs: {kind: population, component: plus}
  S: {kind: structure_factor, between: [plus, zero, minus], spin_axis: x}
  F_x: {kind: density, between: [plus, zero, minus], spin_axis: x, shots: 3}
