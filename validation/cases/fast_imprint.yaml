# An imprint finer than the grid.
units: natural
parameters: {k: 15}
system:
  components: {a: {}}
basis: {kind: plane_wave, points: [128], box: [40]}
ground_state: {atoms: {a: 1}, profile: "exp(-x^2/4)"}
sampling: {state: mean_field}
sequence: [{imprint: {phase: k*x}}, {evolve: {duration: 0.5}}]
observables: {E: {kind: energy}, X: {kind: position}}
