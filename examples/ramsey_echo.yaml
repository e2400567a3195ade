# Ramsey beside spin echo, each with and without quantum noise. The variants share one ground state.
parameters:
  hold: 600 ms
system:
  components:
    a: {species: Rb87}
    b: {species: Rb87}
  trap:
    frequencies: [97 Hz, 99.91 Hz, 11.69 Hz]
  interactions: {a-a: 100.4 a0, a-b: 98.0 a0, b-b: 95.44 a0}
  losses:
    a-a-a: {rate: 5.4e-30 cm^6/s}
    a-b: {rate: 1.51e-14 cm^3/s}
    b-b: {rate: 8.1e-14 cm^3/s}
basis: {kind: plane_wave, points: [8, 8, 64], box: [9.10 um, 8.83 um, 75.48 um]}
ground_state:
  atoms: {a: 55000}
sampling: {trajectories: 24, seed: 1}
sequence:
  - pulse: {between: [a, b], angle: 90 deg}
  - evolve: {duration: hold / 2, samples: 25}
  - pulse: {between: [a, b], angle: 180 deg}  # the echo
  - evolve: {duration: hold / 2, samples: 25}
observables:
  visibility: {kind: visibility, between: [a, b]}
  N_b: {kind: population, component: b}
variants:
  echo: {}
  ramsey: {sequence.2.pulse.angle: 0}
  echo_mean_field: {sampling.state: mean_field}
  ramsey_mean_field: {sampling.state: mean_field, sequence.2.pulse.angle: 0}
