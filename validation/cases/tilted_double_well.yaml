# Two nearly equal levels.
units: natural
parameters: {A: 16, eps: 1e-5}
system:
  components: {a: {}}
  potential: A*(x^2-9)^2/72 + eps*x
basis: {kind: plane_wave, points: [128], box: [16]}
ground_state: {atoms: {a: 1}}
sampling: {state: mean_field}
observables: {E: {kind: energy}, X: {kind: position}, W: {kind: width}}
