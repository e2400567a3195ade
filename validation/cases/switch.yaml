# A trap that jumps.
units: natural
system:
  components: {a: {}}
  potential: 0.5*(x - step(t - 1.21))^2
basis: {kind: plane_wave, points: [32], box: [14]}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 3}}]
observables: {X: {kind: position}}
