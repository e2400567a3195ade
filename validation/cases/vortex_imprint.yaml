# A vortex imprinted with a cut-off.
units: natural
system: {components: {a: {}}, trap: {frequencies: [1, 1]}}
basis: {kind: plane_wave, points: [32, 32], box: [12, 12], cutoff: 30}
ground_state: {atoms: {a: 1}, profile: "sqrt(x^2+y^2)*exp(-(x^2+y^2)/2)"}
sampling: {state: mean_field}
sequence: [{imprint: {phase: "atan2(y, x)"}}]
observables: {E: {kind: energy}}
