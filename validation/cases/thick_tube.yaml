# The chemical potential is far above the transverse frequency, so the gas is not 1D.
system:
  components: {a: {species: Rb87}}
  trap: {frequencies: [40 Hz]}
  transverse: [300 Hz, 300 Hz]
  interactions: {a-a: 100.4 a0}
basis: {kind: plane_wave, points: [128], box: [90 um]}
ground_state: {atoms: {a: 100000}}
sampling: {state: mean_field}
observables: {W: {kind: width}}
