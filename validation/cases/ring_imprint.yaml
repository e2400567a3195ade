# A current imprinted on a ring with a cut-off.
units: natural
system: {components: {a: {}}}
basis: {kind: plane_wave, points: [32], box: [2*pi], cutoff: 100}
ground_state: {atoms: {a: 1000}}
sampling: {state: mean_field}
sequence: [{imprint: {phase: 3*x}}]
observables: {E: {kind: energy}}
