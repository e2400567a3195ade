# A narrow barrier with a cut-off.
units: natural
system:
  components: {a: {}}
  trap: {frequencies: [1]}
  potential: 20*exp(-(x/0.05)^2/2)
  interactions: {a-a: 0.05}
basis: {kind: plane_wave, points: [2048], box: [20], cutoff: 40}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
observables:
  E: {kind: energy}
