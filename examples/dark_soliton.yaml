# A dark soliton imprinted on a warm 1D Bogoliubov state. It swings at the trap frequency over sqrt(2).
system:
  components:
    a: {species: Rb87}
  trap:
    frequencies: [20 Hz]
  transverse: [1 kHz, 1 kHz]
  interactions: {a-a: 100.4 a0}
basis: {kind: plane_wave, points: [256], box: [64 um]}
ground_state:
  atoms: {a: 1000}
sampling: {state: bogoliubov, temperature: 2 nK, trajectories: 512, seed: 1}
sequence:
  - imprint: {component: a, phase: 0.4 * pi * tanh(x / (0.4 um))}
  - evolve: {duration: 100 ms, samples: 100}
numerics: {tolerance: 1e-2}
observables:
  density: {kind: density}
  centre: {kind: position}
