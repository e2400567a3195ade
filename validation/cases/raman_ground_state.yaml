# A Raman-coupled uniform gas.
units: natural
system:
  components: {a: {}, b: {}}
  couplings: {a-b: {rabi: 8, phase: 2*x}}
basis: {kind: plane_wave, points: [16], box: [2*pi]}
ground_state: {atoms: 1000}
sampling: {state: mean_field}
observables: {E: {kind: energy}}
