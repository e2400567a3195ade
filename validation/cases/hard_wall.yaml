# Walls of 1e10.
units: natural
parameters: {V: 1e10}
system:
  components: {a: {}}
  potential: V*step(abs(x)-5)
basis: {kind: plane_wave, points: [128], box: [16]}
ground_state: {atoms: {a: 1}}
sampling: {state: mean_field}
observables: {E: {kind: energy}, X: {kind: position}, W: {kind: width}}
