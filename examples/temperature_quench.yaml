# A flat gas is cooled through its transition. Patches of condensate grow with unrelated phases, and trap vortices.
units: natural
parameters:
  cooled: min(t / 30, 1)
system:
  components: {a: {}}
  interactions: {a-a: 0.004}
  reservoir: {temperature: 16 - 10 * cooled, chemical_potential: 1.5 * cooled - 0.5, gamma: 0.1}
basis: {kind: plane_wave, points: [64, 64], box: [64, 64]}
sampling: {trajectories: 32, seed: 1}
sequence:
  - evolve: {duration: 120, samples: 24}
numerics: {tolerance: 1e-2}
observables:
  vortices: {kind: vortices, region: 1}
  density: {kind: density, shots: 1}
  phase: {kind: phase, shots: 1}
