# Spin squeezing in a trapped cloud, swept over the a-b scattering length as near a Feshbach resonance.
system:
  components:
    a: {species: Rb87}
    b: {species: Rb87}
  trap:
    frequencies: [40 Hz]
  transverse: [2 kHz, 2 kHz]
  interactions: {a-a: 100.4 a0, a-b: 98.0 a0, b-b: 95.44 a0}
  losses:
    b-b: {rate: 8.1e-14 cm^3/s}
basis: {kind: plane_wave, points: [48], box: [40 um]}
ground_state:
  atoms: {a: 700}
sampling: {trajectories: 4000, seed: 1}
sequence:
  - pulse: {between: [a, b], angle: 90 deg}
  - evolve: {duration: 20 ms, samples: 20}
observables:
  squeezing: {kind: squeezing, between: [a, b]}
  visibility: {kind: visibility, between: [a, b]}
sweep:
  system.interactions.a-b: [80 a0, 85 a0, 90 a0, 95 a0]
