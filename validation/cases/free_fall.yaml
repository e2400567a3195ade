# The cloud outruns the grid's momenta between two samples.
parameters: {g: 9.81 m/s^2}
system:
  components: {a: {species: Rb87}}
  trap: {frequencies: [100 Hz]}
basis: {kind: plane_wave, points: [256], box: [200 um]}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 3 ms, system: {trap: null, potential: m*g*x}}}]
observables: {X: {kind: position}}
