# A warm 2D gas in oscillator modes. It breathes at twice the trap frequency after the interaction is raised.
units: natural
system:
  components: {a: {}}
  trap: {frequencies: [1, 1]}
  interactions: {a-a: 0.015}
basis: {kind: harmonic, cutoff: 20}
ground_state:
  atoms: {a: 10000}
  system:
    interactions: {a-a: 0.01}
sampling: {state: bogoliubov, temperature: 8, trajectories: 256, seed: 1}
sequence:
  - evolve: {duration: 2 * pi, samples: 40}
observables:
  width: {kind: width, axis: x}
  condensate_fraction: {kind: condensate_fraction}
  density: {kind: density, integrate: [y]}
