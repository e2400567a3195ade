# A ferromagnetic spin-1 gas starts in m = 0. Vacuum noise seeds pairs in m = +1 and -1, whose numbers stay equal.
system:
  components:
    plus: {species: Rb87}
    zero: {species: Rb87}
    minus: {species: Rb87}
  trap:
    frequencies: [40 Hz]
  transverse: [2 kHz, 2 kHz]
  spin_1: {components: [plus, zero, minus], a0: 101.8 a0, a2: 100.4 a0, quadratic_zeeman: 4 Hz}
basis: {kind: plane_wave, points: [48], box: [40 um]}
ground_state:
  atoms: {zero: 700}
sampling: {trajectories: 1000, seed: 1}
sequence:
  - evolve: {duration: 100 ms, samples: 20}
numerics: {tolerance: 1e-2}
observables:
  pairs: {kind: population, component: plus}
  imbalance: {kind: number_variance, weights: {plus: 1, minus: -1}}
