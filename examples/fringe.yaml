# A study in stages: prepare a gas once, close the interferometer at eight phases, and fit the fringe.
# It needs the function in fringe_plugin.py: wignerflow run fringe.yaml --plugin fringe_plugin.py
parameters: {hold: 150 ms, phi: 0}
system:
  components:
    a: {species: Rb87}
    b: {species: Rb87}
  trap: {frequencies: [20 Hz]}
  transverse: [1 kHz, 1 kHz]
  interactions: {a-a: 100.4 a0, a-b: 98.0 a0, b-b: 95.44 a0}
basis: {kind: plane_wave, points: [96], box: [60 um]}
ground_state:
  atoms: {a: 500}
sampling: {trajectories: 512, seed: 1}
sequence:
  - pulse: {between: [a, b], angle: 90 deg}
  - evolve: {duration: hold}
  # The sweep points differ only from here on, so they share all the evolution above.
  - pulse: {between: [a, b], angle: 90 deg, phase: phi}
observables:
  N_b: {kind: population, component: b}
sweep:
  parameters.phi: [0 deg, 45 deg, 90 deg, 135 deg, 180 deg, 225 deg, 270 deg, 315 deg]
stages:
  fit: {use: fit_fringe, gather: true, with: {observable: N_b, phases: phi}}
