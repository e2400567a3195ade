# Three-body loss makes the atom number sub-Poissonian: its variance tends to 3/5 of its mean.
system:
  components:
    a: {species: Rb87}
  transverse: [10 kHz, 10 kHz, 1 kHz]  # one mode of a tight trap, so that 3D rates apply
  losses:
    a-a-a: {rate: 5.4e-30 cm^6/s}
basis: {kind: single_mode}
ground_state:
  atoms: {a: 1000}
sampling: {trajectories: 100000, seed: 1}
sequence:
  - evolve: {duration: 4 ms, samples: 40}
observables:
  N: {kind: population}
  variance: {kind: number_variance, component: a}
  g2: {kind: correlation, components: [a, a]}
