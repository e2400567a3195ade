# Fifty short kicks.
units: natural
parameters: {w: 0.005}
system:
  components: {a: {}}
  potential: 0.3/w*cos(x)*step(w - (t - floor(t)))
basis: {kind: plane_wave, points: [16], box: [2*pi]}
ground_state: {atoms: {a: 1000}, profile: "1"}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 50, samples: 50}}]
observables: {n: {kind: mode_population}}
