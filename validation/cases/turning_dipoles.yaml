# The dipoles turn from z to x, too fast for the cloud to move.
units: natural
parameters: {angle: pi/2 * t / 1e-4}
system:
  components: {a: {}}
  long_range: {a-a: {dipolar: 0.01, direction: [sin(angle), 0, cos(angle)]}}
basis: {kind: plane_wave, points: [24, 24, 30], box: [10, 10, 17]}
ground_state: {atoms: {a: 1000}, profile: exp(-(x^2 + y^2) / 2 - z^2 / (2 * 1.8^2))}
sampling: {state: mean_field}
sequence: [{evolve: {duration: 1e-4, samples: 2}}]
observables: {E: {kind: energy}}
